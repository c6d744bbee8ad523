"""Modified incomplete Cholesky with no fill (Gustafsson, 1978): M = (D + L)D⁻¹(D + Lᴴ), where L is A's own."""

from typing import Any

import numpy as np

from iskrylov import Task
from iskrylov.solvers.definite.cg import Factor, jacobi_cg, with_factor
from iskrylov.solvers.definite.unscaled import factor_of_unscaled
from iskrylov.toolkit import FlopCounter, Matrix, Steps, StoredMatrix, kernel

_MOVED = 0.995
"""The share of the dropped fill that goes to the diagonal. With all of it, a singular A would give a zero pivot."""
_ROUNDINGS_IN_A_ROW_SUM = 100
_SMALL_PIVOT = 0.1
_MOST_SMALL_PIVOTS = 0.02
"""Shares of the diagonal, and of the rows. A row with little to its right has a small pivot, which CG then pays for."""


def incomplete_cg(task: Task) -> Steps:
    """For a sparse A like the Laplacian of a grid in its natural order. Any other gets its diagonal."""
    factor = _cached_factor(task.matrix)
    return jacobi_cg(task) if factor is None else with_factor(task, factor)


def _cached_factor(matrix: Matrix) -> Factor | None:
    if not (matrix.storage == "memory" and matrix.sparse and matrix.dtype.kind == "f"):
        return None
    return matrix.cache.once("incomplete cholesky", lambda: factor_of_unscaled(matrix.in_memory("cg"), _factored))


def _factored(matrix: StoredMatrix) -> Factor | None:
    A = matrix.rows
    n = matrix.shape[0]
    inverse_pivots = np.empty(n)
    diagonal_places = np.empty(n, np.uint64)
    slack = 1 + _ROUNDINGS_IN_A_ROW_SUM * matrix.entry_eps
    if not _factor(A, inverse_pivots, np.empty(n), diagonal_places, slack):
        return None
    if np.mean(_SMALL_PIVOT * matrix.diagonal() * inverse_pivots > 1) > _MOST_SMALL_PIVOTS:
        return None

    def inverse(r: np.ndarray) -> np.ndarray:
        z = np.empty_like(r)
        _substitute(A, inverse_pivots, diagonal_places, r, z)
        return z

    # The two substitutions together read each entry once. Factoring takes six flops for each entry below the diagonal.
    return Factor(inverse, matrix.product_flops, FlopCounter(3.0 * matrix.entries))


@kernel
def _factor(
    A: Any, inverse_pivots: np.ndarray, upper_sums: np.ndarray, diagonal_places: np.ndarray, slack: float
) -> bool:
    """Fill in D⁻¹, the sum of each row to the right of the diagonal, and where each diagonal entry is stored.

    False means that A is not diagonally dominant with no positive entry elsewhere, or that a row is not in order.
    """
    for i in range(len(inverse_pivots)):
        diagonal = lower_sum = eliminated = 0.0
        upper_sums[i] = 0.0
        previous = np.int64(-1)
        for k in range(A.indptr[i], A.indptr[i + 1]):
            j = np.int64(A.indices[k])
            value = A.data[k]
            if j <= previous or (j != i and value > 0):
                return False
            previous = j
            if j < i:
                lower_sum += value
                fill = upper_sums[j] - value
                eliminated += value * inverse_pivots[j] * (value + _MOVED * fill)
            elif j > i:
                upper_sums[i] += value
            else:
                diagonal = value
                diagonal_places[i] = k
        is_dominant = diagonal > 0 and diagonal >= -(lower_sum + upper_sums[i]) / slack
        if not is_dominant:
            return False
        inverse_pivots[i] = 1 / max(diagonal - eliminated, (1 - _MOVED) * diagonal)
    return True


@kernel
def _substitute(A: Any, inverse_pivots: np.ndarray, diagonal_places: np.ndarray, r: np.ndarray, z: np.ndarray) -> None:
    """z = M⁻¹r, by a forward and then a backward substitution."""
    for i in range(len(r)):
        total = r[i] * inverse_pivots[i]
        for k in range(np.uint64(A.indptr[i]), diagonal_places[i]):
            total -= (A.data[k] * inverse_pivots[i]) * z[A.indices[k]]
        z[i] = total
    for i in range(len(r) - 1, -1, -1):
        total = z[i]
        last = np.uint64(A.indptr[i + 1]) - np.uint64(1)
        while last > diagonal_places[i]:  # The entry just found comes last, so that the others need not wait for it.
            total -= (A.data[last] * inverse_pivots[i]) * z[A.indices[last]]
            last -= np.uint64(1)
        z[i] = total
