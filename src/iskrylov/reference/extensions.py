"""The methods beyond the paper, in the same plain style."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from iskrylov.reference.algorithms import algorithm_3, solve_definite

Rule = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[Any, np.ndarray]]


def sweep(rows: Sequence[int]) -> Rule:
    """Kaczmarz through these rows: d is the displacement, and γ = (ρ + ‖d‖²)/2, where ρ sums the squared steps."""

    def rule(A: np.ndarray, b: np.ndarray, x: np.ndarray) -> tuple[Any, np.ndarray]:
        z = x
        rho = 0
        for i in rows:
            if A[i].any():
                step = (b[i] - A[i] @ z) / (A[i] @ A[i]) * A[i]
                z = z + step
                rho += step @ step
        d = z - x
        return (rho + d @ d) / 2, d

    return rule


def block_projection(rows: Sequence[int]) -> Rule:
    """The projection onto these rows' equations, which must be independent."""

    def rule(A: np.ndarray, b: np.ndarray, x: np.ndarray) -> tuple[Any, np.ndarray]:
        block = A[list(rows)]
        r = b[list(rows)] - block @ x
        y = solve_definite(block @ block.T, r.tolist())
        return y @ r, block.T @ y

    return rule


def rcd_krylov(
    A: np.ndarray, b: np.ndarray, x0: np.ndarray, sketches: Iterable[np.ndarray], ell: float
) -> Iterator[np.ndarray]:
    """Least squares: Algorithm 3 on Aᵀz = 0 from z = b − Ax₀, with n×q sketches. Yields x after each step.

    Each direction is Ah for some h. Carrying h through the window keeps z = b − Ax.
    """
    x = x0
    hs: list[np.ndarray] = []
    for it in algorithm_3(A.T, 0 * x0, b - A @ x0, sketches, ell):
        h = -it.S @ (it.S.T @ (A.T @ it.x))
        for i, eta in (it.eta or {}).items():
            h = h - eta * hs[i]
        hs.append(h)
        x = x - it.s_last * h
        yield x


def cgmn(A: np.ndarray, b: np.ndarray, x0: np.ndarray) -> Iterator[np.ndarray]:
    """CG on x = T(x), where T is a Kaczmarz sweep there and back. Yields x after each step, until it is fixed."""
    there_and_back = sweep([*range(len(b)), *reversed(range(len(b)))])
    x = x0
    _, r = there_and_back(A, b, x)
    p = r
    while r.any():
        _, displacement = there_and_back(A, 0 * b, p)
        q = -displacement
        length = (r @ r) / (p @ q)
        x = x + length * p
        previous = r
        r = r - length * q
        p = r + (r @ r) / (previous @ previous) * p
        yield x
