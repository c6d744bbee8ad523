"""Kaczmarz++: regularized block projections on mixed rows, with remembered blocks and adaptive momentum.

CD++ is the same in the norm of a positive definite A.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.objectives.positive_definite import INDEFINITE
from iskrylov.sketches.srht import walsh_hadamard
from iskrylov.toolkit import Steps, add_row, dot_row, kernel, notes, real_number, require_memory, traits, whole_number


@traits(objectives=["nearest"])
def kaczmarz_plus_plus(task: Task, *, block_size: int = 100, regularization: float = 1e-6) -> Steps:
    """For consistent systems with a few large singular values (Dereziński, Needell, Rebrova and Yang, 2025).

    It mixes a dense copy of A, in double precision. λ is `regularization` times the mean square of that copy's
    entries, so that the units of A do not matter. For a wide A, m stands for n in the formulas.
    """
    _check(task, "kaczmarz++", block_size, regularization, 3)

    def steps() -> Steps:
        A, b = mixed(task.matrix.dense(), task.b, task.rng)
        ridge = regularization * task.matrix.frobenius**2 / A.size
        yield from _steps(task, A, b, task.x0.astype(A.dtype), block_size, ridge, None)

    return steps()


@traits(objectives=["positive-definite"])
def cd_plus_plus(task: Task, *, block_size: int = 100, regularization: float = 1e-8) -> Steps:
    """CD++: Kaczmarz++ in the norm of A, mixed on both sides (Dereziński, Needell, Rebrova and Yang, 2025).

    λ is `regularization` times the mean of the diagonal.
    """
    _check(task, "cd++", block_size, regularization, 10)

    def steps() -> Steps:
        signs = _signs(len(task.b), task.rng)
        A = _mix(_mix(task.matrix.dense(), signs).conj().T, signs)
        b = _mix(task.residual(task.x0)[:, None], signs).ravel()

        def unmixed(y: np.ndarray) -> np.ndarray:
            walsh_hadamard(y := y.copy(), 1)
            return task.x0 + signs * y[: len(signs)]

        ridge = max(regularization, 10 * task.matrix.entry_eps) * A.trace().real / len(A)
        try:
            yield from _steps(task, A, b, np.zeros_like(b), block_size, ridge, unmixed)
        except np.linalg.LinAlgError:
            yield notes.Failure(INDEFINITE)

    return steps()


def _check(task: Task, name: str, block_size: int, regularization: float, copies: int) -> None:
    m, n = task.matrix.in_memory(name).shape
    if real_number("regularization", regularization) == 0:
        raise ValueError("regularization must be more than 0")
    whole_number("block_size", block_size)
    require_memory(copies * m * n * 8 * (1 + (task.b.dtype.kind == "c")), "a dense copy of A with its rows mixed")


def _steps(
    task: Task,
    A: np.ndarray,
    b: np.ndarray,
    x: np.ndarray,
    block_size: int,
    ridge: float,
    unmixed: Callable[[np.ndarray], np.ndarray] | None,
) -> Steps:
    """On the mixed system. Only in the norm of A is x mixed too, so that it has to be `unmixed`."""
    yield notes.Work(passes=1)
    rng, n, definite, filled = task.rng, min(task.matrix.shape), unmixed is not None, np.flatnonzero(A.any(axis=1))
    q = min(int(block_size), len(filled))
    z, w, y = np.zeros_like(x), np.zeros_like(x), np.empty(q, A.dtype)
    kept: list[tuple[np.ndarray, np.ndarray]] = []
    momentum, t = Momentum(n, min(q, n)), 0
    while True:
        count = task.stride
        for _ in range(count):
            t += 1
            if rng.random() * q * t < n * max(1.0, math.log(n)) or not kept:
                rows = np.sort(filled[rng.choice(len(filled), q, replace=False)])
                G = A[np.ix_(rows, rows)] if definite else (block := A[rows]) @ block.conj().T
                kept.append((rows, _factor(G, ridge)))
                rows, L = kept[-1]
            else:
                rows, L = kept[int(rng.random() * len(kept))]
            momentum.observe(_step(A, b, rows, L, definite, momentum.mu, momentum.eta, x, z, w, y))
        yield Step(unmixed(x) if unmixed else x, count * q / len(task.b), count)


def mixed(A: np.ndarray, b: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The same system after random signs and a Hadamard transform of its rows, padded to a power of two."""
    signs = _signs(len(b), rng)
    return _mix(A, signs), _mix(b[:, None], signs).ravel()


def _signs(m: int, rng: np.random.Generator) -> np.ndarray:
    return np.copysign((1 << (m - 1).bit_length()) ** -0.5, rng.random(m) - 0.5)


def _mix(given: np.ndarray, signs: np.ndarray) -> np.ndarray:
    part = np.zeros((1 << (len(signs) - 1).bit_length(), given.shape[1]), np.result_type(given, signs))
    np.multiply(given, signs[:, None], out=part[: len(signs)])
    walsh_hadamard(part.ravel(), part.shape[1])
    return part


class Momentum:
    """μ and η, from how fast the blocks' residuals have been falling."""

    def __init__(self, n: int, q: int) -> None:
        self.mu, self.eta = 1.0, 0.0
        self._half, self._later_eta = round(n / q + 1), q / (2 * n)
        self._steps, self._ratio, self._sums = 0, 0.0, [0.0, 0.0]

    def observe(self, residual2: float) -> None:
        """Take a step's ‖r_J‖²."""
        self._sums[self._steps // self._half % 2] += residual2
        self._steps += 1
        c, within = divmod(self._steps, 2 * self._half)
        if not within:
            (first, second), self._sums = self._sums, [0.0, 0.0]
            old = math.exp(math.log(c) ** 2 - math.log(c + 1) ** 2)
            self._ratio = old * self._ratio + (1 - old) * (second / first if second < first else 1.0)
            rho = 1 - self._ratio ** (1 / self._half)
            self.mu, self.eta = (1 - rho) / (1 + rho), self._later_eta


def _factor(G: np.ndarray, ridge: float) -> np.ndarray:
    """The Cholesky factor of G + λI, with λ no less than the rounding in G."""
    G[np.diag_indices_from(G)] += max(ridge, 4 * np.finfo(float).eps * G.trace().real)
    return np.linalg.cholesky(G)


@kernel
def _step(
    A: Any,
    b: np.ndarray,
    rows: np.ndarray,
    L: np.ndarray,
    definite: bool,
    mu: float,
    eta: float,
    x: np.ndarray,
    z: np.ndarray,
    w: np.ndarray,
    y: np.ndarray,
) -> float:
    """Return ‖r_J‖². `w` comes and goes as zero."""
    residual2 = 0.0
    for k in range(len(rows)):
        rest = b[rows[k]] - dot_row(A, rows[k], x)
        residual2 += abs(rest) ** 2
        for j in range(k):
            rest -= L[k, j] * y[j]
        y[k] = rest / L[k, k]
    for k in range(len(rows) - 1, -1, -1):
        solved = y[k] / L[k, k]
        for j in range(k):
            y[j] -= np.conj(L[k, j]) * solved
        if definite:
            w[rows[k]] += solved
        else:
            add_row(A, rows[k], solved, w)
    for j in range(len(x)):
        z[j] = mu * (z[j] + w[j])
        x[j] += w[j] + eta * z[j]
        w[j] = 0
    return residual2
