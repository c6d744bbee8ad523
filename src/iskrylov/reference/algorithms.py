"""Algorithms 1, 2 and 3.

Each takes arrays of floats or of Fractions, an iterable of m×q matrices S, and the memory ℓ, which may be
infinite. Each yields one `Iteration` for every S with Sᵀ(Ax − b) ≠ 0, and passes over the others.
In place of an S, a function of (A, b, x) may give γ and d itself.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Iteration:
    """Step k, from `x` = xᵏ to `x_next`. A quantity that an algorithm does not form is None."""

    k: int
    j: int
    """j_k, the oldest iterate in the window."""
    S: Any
    x: np.ndarray
    x_next: np.ndarray
    d: np.ndarray
    gamma: Any
    s_last: Any
    """The last entry of s_k, which Algorithm 3 calls δ_k."""
    M: np.ndarray | None = None
    V: np.ndarray | None = None
    C: np.ndarray | None = None
    p: np.ndarray | None = None
    eta: dict[int, Any] | None = None


def algorithm_1(
    A: np.ndarray, b: np.ndarray, x0: np.ndarray, sketches: Iterable[Any], ell: float
) -> Iterator[Iteration]:
    """RIM-AS: solve MᵀM s = γ e_last, and step by M s."""
    xs = [x0]
    for S in sketches:
        k = len(xs) - 1
        x = xs[k]
        gamma, d = _sketch(A, b, x, S)
        if gamma == 0:
            continue
        j = _oldest(k, ell)
        differences = [xs[i] - x for i in range(j, k)]
        M = np.column_stack([*differences, d])
        s = solve_definite(M.T @ M, [0] * (k - j) + [gamma])
        xs.append(x + M @ s)
        yield Iteration(k, j, S, x, xs[-1], d, gamma, s[-1], M=M)


def algorithm_2(
    A: np.ndarray, b: np.ndarray, x0: np.ndarray, sketches: Iterable[Any], ell: float
) -> Iterator[Iteration]:
    """Efficient RIM-AS: the tridiagonal C stands in for (VᵀV)⁻¹."""
    xs = [x0]
    gammas: list[Any] = []
    s_lasts: list[Any] = []
    for S in sketches:
        k = len(xs) - 1
        x = xs[k]
        gamma, d = _sketch(A, b, x, S)
        if gamma == 0:
            continue
        j = _oldest(k, ell)
        c = d @ d
        if j == k:
            V = C = None
            s_last = gamma / c
            xs.append(x + s_last * d)
        else:
            V = np.column_stack([xs[i] - x for i in range(j, k)])
            C = _c_k(gammas[j:k], s_lasts[j:k])
            w = V.T @ d
            h = C @ w
            s_last = gamma / (c - w @ h)
            xs.append(x - s_last * (V @ h - d))
        gammas.append(gamma)
        s_lasts.append(s_last)
        yield Iteration(k, j, S, x, xs[-1], d, gamma, s_last, V=V, C=C)


def algorithm_3(
    A: np.ndarray, b: np.ndarray, x0: np.ndarray, sketches: Iterable[Any], ell: float
) -> Iterator[Iteration]:
    """IS-Krylov: make d orthogonal to the last ℓ − 1 directions, and step along it."""
    x = x0
    ps: list[np.ndarray] = []
    norms2: list[Any] = []
    for S in sketches:
        k = len(ps)
        gamma, d = _sketch(A, b, x, S)
        if gamma == 0:
            continue
        j = _oldest(k, ell)
        eta = {i: d @ ps[i] / norms2[i] for i in range(j, k)}
        p = d
        for i in eta:
            p = p - eta[i] * ps[i]
        ps.append(p)
        norms2.append(p @ p)
        delta = gamma / norms2[k]
        x_next = x + delta * p
        yield Iteration(k, j, S, x, x_next, d, gamma, delta, p=p, eta=eta)
        x = x_next


def c_matrix(alphas: Sequence[Any]) -> np.ndarray:
    """The tridiagonal matrix C(α₁, …, αₙ)."""
    inverses = np.array([1 / alpha for alpha in alphas])
    C = np.diag(inverses)
    for i, inverse in enumerate(inverses[:-1]):
        C[i + 1, i + 1] += inverse
        C[i, i + 1] = C[i + 1, i] = -inverse
    return C


def _c_k(gammas: Sequence[Any], s_lasts: Sequence[Any]) -> np.ndarray:
    return c_matrix([gamma * s_last for gamma, s_last in zip(gammas, s_lasts, strict=True)])


def _oldest(k: int, ell: float) -> int:
    return int(max(k - ell + 1, 0))


def _sketch(A: np.ndarray, b: np.ndarray, x: np.ndarray, S: Any) -> tuple[Any, np.ndarray]:
    """γ = ‖Sᵀ(Ax − b)‖² and d = −AᵀSSᵀ(Ax − b)."""
    if callable(S):
        return S(A, b, x)
    SA = S.T @ A
    Sb = S.T @ b
    residual = Sb - SA @ x
    return residual @ residual, SA.T @ residual


def solve_definite(G: np.ndarray, rhs: Sequence[Any]) -> np.ndarray:
    """Gauss–Jordan elimination, since LAPACK takes no Fractions. A definite matrix needs no pivoting."""
    table = np.column_stack([G, np.array(rhs, dtype=G.dtype)])
    for i in range(len(G)):
        row = table[i] / table[i, i]
        table = table - np.outer(table[:, i], row)
        table[i] = row
    return table[:, -1]
