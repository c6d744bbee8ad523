"""Preconditioners that rely on the rows of A summing to about zero, which they no longer do once A is equilibrated."""

from collections.abc import Callable

import numpy as np

from iskrylov.solvers.definite.cg import Factor, scaled_inverse
from iskrylov.toolkit import Matrix, StoredMatrix

_CACHED_AS = "before scaling"


def remember_scaling(matrix: StoredMatrix, scaled: Matrix, units: np.ndarray) -> None:
    """`scaled` is diag(units)·A·diag(units). Its cache gets A's entries, and not A, whose own cache holds it."""
    entries = StoredMatrix(matrix.rows, matrix.shape[1], matrix.threads)
    entries.data_eps = matrix.data_eps
    scaled.cache.setdefault(_CACHED_AS, (entries, units))


def unscaled(matrix: StoredMatrix) -> StoredMatrix:
    """The matrix that this one was scaled from; or else itself."""
    return matrix.cache[_CACHED_AS][0] if _CACHED_AS in matrix.cache else matrix


def factor_of_unscaled(matrix: StoredMatrix, build: Callable[[StoredMatrix], Factor | None]) -> Factor | None:
    """A preconditioner for this matrix, from the one that is built for it as it was before any scaling."""
    factor = build(unscaled(matrix))
    if factor is None or _CACHED_AS not in matrix.cache:
        return factor
    _, units = matrix.cache[_CACHED_AS]
    return factor._replace(inverse=scaled_inverse(factor.inverse, units))
