"""Kaczmarz++: regularized block projections on mixed rows, with remembered blocks and adaptive momentum."""

import math
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.sketches.srht import walsh_hadamard
from iskrylov.toolkit import Remark, Steps, add_row, dot_row, kernel, real_number, require_memory, traits, whole_number


@traits(objectives=["nearest"])
def kaczmarz_plus_plus(task: Task, *, block_size: int = 100, regularization: float = 1e-6) -> Steps:
    """For consistent systems with a few large singular values (Dereziński, Needell, Rebrova and Yang, 2025).

    It mixes a dense copy of A, in double precision. λ is `regularization` times the mean square of that copy's
    entries, so that the units of A do not matter. For a wide A, m stands for n in the formulas.
    """
    task.matrix.in_memory("kaczmarz++")
    if real_number("regularization", regularization) == 0:
        raise ValueError("regularization must be more than 0")
    m, n = task.matrix.shape
    require_memory(3 * m * n * 8 * (1 + (task.b.dtype.kind == "c")), "a dense copy of A with its rows mixed")
    return _steps(task, whole_number("block_size", block_size), regularization)


def _steps(task: Task, block_size: int, regularization: float) -> Steps:
    rng, n = task.rng, min(task.matrix.shape)
    A, b = mixed(task.matrix.dense(), task.b, rng)
    yield Remark(passes=1)
    filled = np.flatnonzero(A.any(axis=1))
    q, ridge = min(block_size, len(filled)), regularization * task.matrix.frobenius**2 / A.size
    x = task.x0.astype(A.dtype)
    z, w, y = np.zeros_like(x), np.zeros_like(x), np.empty(q, A.dtype)
    kept: list[tuple[np.ndarray, np.ndarray]] = []
    momentum, t = Momentum(n, min(q, n)), 0
    while True:
        count = task.stride
        for _ in range(count):
            t += 1
            if rng.random() * q * t < n * max(1.0, math.log(n)) or not kept:
                rows = np.sort(filled[rng.choice(len(filled), q, replace=False)])
                kept.append((rows, _factor(A[rows], ridge)))
                rows, L = kept[-1]
            else:
                rows, L = kept[int(rng.random() * len(kept))]
            momentum.observe(_step(A, b, rows, L, momentum.mu, momentum.eta, x, z, w, y))
        yield Step(x, count * q / len(task.b), count)


def mixed(A: np.ndarray, b: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The same system after random signs and a Hadamard transform of its rows, padded to a power of two."""
    m = len(b)
    padded = 1 << (m - 1).bit_length()
    signs = np.copysign(padded**-0.5, rng.random(m) - 0.5)
    parts = [np.zeros((padded, width), np.result_type(A, signs)) for width in (A.shape[1], 1)]
    for part, given in zip(parts, (A, b[:, None]), strict=True):
        np.multiply(given, signs[:, None], out=part[:m])
        walsh_hadamard(part.ravel(), part.shape[1])
    return parts[0], parts[1].ravel()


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


def _factor(block: np.ndarray, ridge: float) -> np.ndarray:
    """The Cholesky factor of A_J A_Jᴴ + λI, with λ no less than the rounding in that matrix."""
    G = block @ block.conj().T
    G[np.diag_indices_from(G)] += max(ridge, 4 * np.finfo(float).eps * G.trace().real)
    return np.linalg.cholesky(G)


@kernel
def _step(
    A: Any,
    b: np.ndarray,
    rows: np.ndarray,
    L: np.ndarray,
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
        add_row(A, rows[k], solved, w)
    for j in range(len(x)):
        z[j] = mu * (z[j] + w[j])
        x[j] += w[j] + eta * z[j]
        w[j] = 0
    return residual2
