"""Randomly pivoted partial Cholesky, in blocks: K ≈ FFᴴ."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from iskrylov.toolkit import StoredMatrix, require_memory

ADJOINT = 2
"""BLAS's code for the conjugate transpose."""


class Kernel(NamedTuple):
    """K = U(A − ridge·I)U, where U is the diagonal of `units`. Its own diagonal is at most 1.

    If an entry of the diagonal of K − FFᴴ falls below `clearly_negative`, K is taken to be indefinite.
    """

    matrix: StoredMatrix
    units: np.ndarray
    ridge: float
    clearly_negative: float = -0.01

    def diagonal(self) -> np.ndarray:
        return (self.matrix.diagonal() - self.ridge) * self.units**2

    def columns(self, pivots: np.ndarray) -> np.ndarray:
        matrix = self.matrix
        rows = matrix.public[pivots].toarray() if matrix.sparse else matrix.values[pivots]
        rows = rows.astype(np.promote_types(rows.dtype, float), copy=False)
        rows[np.arange(len(pivots)), pivots] -= self.ridge
        rows *= self.units[pivots, None]
        rows *= self.units
        return rows.conj().T


class Block(NamedTuple):
    """It has `added` columns to an F of this `rank`, and lowered the trace of K − FFᴴ from `before` to `after`."""

    rank: int
    added: int
    before: float
    after: float


class PartialFactor(NamedTuple):
    """`trace_left` is that of K − FFᴴ."""

    F: np.ndarray
    trace_left: float
    is_indefinite: bool


def partial_cholesky(
    kernel: Kernel, most: int, block_size: int, is_last: Callable[[Block], bool], rng: np.random.Generator
) -> PartialFactor:
    """Of rank up to `most`. Each block of pivots is drawn in proportion to the diagonal of K − FFᴴ."""
    n = len(kernel.units)
    dtype = np.promote_types(kernel.matrix.dtype, float)
    rounding = kernel.matrix.entry_eps**0.75
    require_memory(n * most * dtype.itemsize, f"a factor of rank {most}")
    F = np.empty((n, most), dtype, "F")
    diagonal_left = kernel.diagonal()

    rank = 0
    while rank < most and diagonal_left.max() > 2 * rounding and diagonal_left.min() > kernel.clearly_negative:
        chances = np.where(diagonal_left > rounding, diagonal_left, 0)
        pivots = np.unique(rng.choice(n, min(block_size, most - rank), p=chances / chances.sum()))
        new_columns = _next_columns(kernel.columns(pivots), F[:, :rank], pivots, rounding)
        if new_columns is None:
            break
        added = new_columns.shape[1]
        F[:, rank : rank + added] = new_columns
        before = diagonal_left.sum()
        diagonal_left = diagonal_left - np.einsum("ij,ij->i", new_columns, new_columns.conj()).real
        block = Block(rank, added, before, diagonal_left.sum())
        rank += added
        if is_last(block):
            break
    return PartialFactor(F[:, :rank], diagonal_left.clip(0).sum(), diagonal_left.min() < kernel.clearly_negative)


def _next_columns(G: np.ndarray, F: np.ndarray, pivots: np.ndarray, rounding: float) -> np.ndarray | None:
    """G comes as K's columns at the pivots, and becomes those of K − FFᴴ. With LLᴴ for its rows there, return GL⁻ᴴ.

    Dependent pivots are dropped.
    """
    multiply, divide = get_blas_funcs(("gemm", "trsm"), dtype=F.dtype)
    pivoted_cholesky = get_lapack_funcs("pstrf", dtype=F.dtype)
    if F.shape[1]:
        G = multiply(-1.0, F, F[pivots], 1.0, G, trans_b=ADJOINT, overwrite_c=True)
    L, order, kept, _ = pivoted_cholesky(G[pivots], tol=rounding, lower=True)
    if not kept:
        return None
    independent = G.T[order[:kept] - 1].T  # This keeps Fortran's order, in which LAPACK also counts from 1.
    return divide(1.0, L[:kept, :kept], independent, side=1, lower=True, trans_a=ADJOINT)
