"""Modified incomplete Cholesky with no fill (Gustafsson, 1978): M = (D + L)D⁻¹(D + Lᴴ), where L is A's own."""

from typing import Any

import numpy as np

from iskrylov import Task
from iskrylov.solvers.definite.cg import Operator, conjugate_gradients, jacobi_cg
from iskrylov.toolkit import Steps, StoredMatrix, kernel

_MOVED = 0.995
"""The share of the dropped fill that goes to the diagonal. With all of it, a singular A would give a zero pivot."""


def incomplete_cg(task: Task) -> Steps:
    """For a sparse A like a Laplacian, on which that is known to work. Any other gets its diagonal."""
    matrix = task.matrix
    usable = matrix.storage == "memory" and matrix.sparse and matrix.dtype.kind == "f"
    inverse = usable and matrix.cache.once("incomplete cholesky", lambda: _inverse(matrix.in_memory("cg")))
    return conjugate_gradients(task, inverse) if inverse else jacobi_cg(task)


def _inverse(matrix: StoredMatrix) -> Operator | None:
    A, n = matrix.rows, matrix.shape[0]
    weights, sums, middles = np.empty(n), np.empty(n), np.empty(n, np.uint64)
    if not _factor(A, weights, sums, middles, 1 + 100 * matrix.entry_eps):
        return None

    def inverse(r: np.ndarray) -> np.ndarray:
        _substitute(A, weights, middles, r, z := np.empty_like(r))
        return z

    return inverse


@kernel
def _factor(A: Any, weights: np.ndarray, sums: np.ndarray, middles: np.ndarray, slack: float) -> bool:
    """Fill in D⁻¹, the sums of the rows of Lᴴ, and where the diagonal is.

    False means that A is not diagonally dominant with no positive entry elsewhere, or that a row is not in order.
    """
    for i in range(len(weights)):
        diagonal = dropped = lower = sums[i] = 0.0
        previous = np.int64(-1)
        for k in range(A.indptr[i], A.indptr[i + 1]):
            j, value = np.int64(A.indices[k]), A.data[k]
            if j <= previous or (j != i and value > 0):
                return False
            previous = j
            if j < i:
                lower, dropped = lower + value, dropped + value * weights[j] * (value + _MOVED * (sums[j] - value))
            elif j > i:
                sums[i] += value
            else:
                diagonal, middles[i] = value, k
        if not (0 < diagonal >= -(lower + sums[i]) / slack):
            return False
        weights[i] = 1 / max(diagonal - dropped, (1 - _MOVED) * diagonal)
    return True


@kernel
def _substitute(A: Any, weights: np.ndarray, middles: np.ndarray, r: np.ndarray, z: np.ndarray) -> None:
    for i in range(len(r)):
        total = r[i] * weights[i]
        for k in range(np.uint64(A.indptr[i]), middles[i]):
            total -= (A.data[k] * weights[i]) * z[A.indices[k]]
        z[i] = total
    for i in range(len(r) - 1, -1, -1):
        total, last = z[i], np.uint64(A.indptr[i + 1]) - np.uint64(1)
        while last > middles[i]:  # The entry just found comes last, so that the others need not wait for it.
            total -= (A.data[last] * weights[i]) * z[A.indices[last]]
            last -= np.uint64(1)
        z[i] = total
