"""Cheap tests that A is Hermitian and semidefinite. Each entry is judged against its own row and column."""

import numpy as np

from iskrylov.toolkit import Matrix, norm

_ROWS_COMPARED_AT_ONCE = 256


def asymmetry(matrix: Matrix, allowed: float) -> float:
    """The largest |aᵢⱼ − āⱼᵢ|/√(aᵢᵢaⱼⱼ); or an estimate of it, if that is `allowed` or the entries cannot be read."""
    estimate = matrix.cache.once("asymmetry by products", lambda: _asymmetry_by_products(matrix))
    if estimate <= allowed or matrix.storage != "memory":
        return estimate
    return matrix.cache.once("asymmetry of entries", lambda: _asymmetry_of_entries(matrix))


def has_too_small_a_diagonal(matrix: Matrix) -> bool:
    """In a semidefinite matrix |aᵢⱼ|² ≤ aᵢᵢaⱼⱼ, and this looks at the sum of that over each row."""
    if matrix.storage != "memory":
        return False
    diagonal = matrix.diagonal()
    rows2 = matrix.row_norms2()
    is_filled = diagonal > 0
    if rows2[~is_filled].any():
        return True
    if matrix.balance.well_scaled:
        return bool((rows2 > 2 * diagonal * diagonal.sum()).any())
    inverses = np.divide(1, diagonal, np.zeros(len(diagonal)), where=is_filled)
    with np.errstate(over="ignore"):
        return bool((matrix.row_sums(inverses) > 2 * len(diagonal) * diagonal).any())


def _asymmetry_by_products(matrix: Matrix) -> float:
    """Two products give the error of each row as a whole, which can be more than that of any entry."""
    n = matrix.shape[0]
    units = matrix.balance.symmetric
    rng = np.random.default_rng(0)

    def probe() -> np.ndarray:
        """Its entries have random signs, and are between 1 and 2 units in size."""
        v = rng.uniform(-1, 1, n)
        v += np.copysign(1, v)
        v *= units
        return v.astype(matrix.dtype, copy=False)

    v = probe()
    image = matrix.matvec(v)
    if matrix.has_adjoint:
        return float(abs(units * (image - matrix.rmatvec(v))).max())
    u = probe()
    return float(abs(np.vdot(u, image) - np.vdot(matrix.matvec(u), v))) / (norm(units * image) or 1)


def _asymmetry_of_entries(matrix: Matrix) -> float:
    A = matrix.public
    units = matrix.balance.symmetric
    if matrix.sparse:
        difference = (A - A.conj().T).tocoo()
        return float((abs(difference.data) * units[difference.row] * units[difference.col]).max(initial=0))
    largest = 0.0
    for start in range(0, len(A), _ROWS_COMPARED_AT_ONCE):
        rows = slice(start, start + _ROWS_COMPARED_AT_ONCE)
        difference = A[rows] - A[:, rows].conj().T
        largest = max(largest, float((abs(difference) * units[rows, None] * units).max()))
    return largest
