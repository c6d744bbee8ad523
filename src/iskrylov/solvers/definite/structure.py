"""What one pass over a sparse definite A tells of the methods that will work on it."""

import math
from typing import Any, NamedTuple

from iskrylov.cholesky.hermitian import signed
from iskrylov.solvers.definite.unscaled import unscaled
from iskrylov.toolkit import StoredMatrix, kernel


class Structure(NamedTuple):
    """Of A as it was before any scaling.

    Attributes:
        bandwidth: In its own order.
        positive_couplings: The sum of the positive and imaginary parts off the diagonal, as a share of the trace.
        least_condition: A lower bound on its condition number, from the Rayleigh quotient of a constant vector.
    """

    bandwidth: int
    positive_couplings: float
    least_condition: float


def structure_of(matrix: StoredMatrix) -> Structure:
    return matrix.cache.once("structure", lambda: _structure(unscaled(matrix)))


def _structure(matrix: StoredMatrix) -> Structure:
    bandwidth, total, positive = _add_up(matrix.rows)
    trace = float(matrix.diagonal().sum())
    positive_couplings = positive / trace - 1 if trace > 0 else math.inf
    return Structure(bandwidth, positive_couplings, trace / total if total > 0 else math.inf)


@kernel
def _add_up(A: Any) -> tuple[int, float, float]:
    """The bandwidth, the sum of the entries, and that of their positive and imaginary parts."""
    bandwidth = 0
    for i in range(len(A.indptr) - 1):
        if A.indptr[i + 1] > A.indptr[i]:
            bandwidth = max(bandwidth, i - signed(A.indices[A.indptr[i]]))
    total = positive = 0.0
    for k in range(len(A.data)):
        value = A.data[k]
        total += value.real
        positive += (value.real + abs(value.real)) / 2 + abs(value.imag)
    return bandwidth, total, positive
