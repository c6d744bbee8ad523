"""Cholesky's factorization of a narrow band, by LAPACK. The width of a band is that of one side, less the diagonal."""

import numpy as np

from iskrylov.cholesky.hermitian import Diagonal, Hermitian, NotDefinite, Ordering, Size, signed
from iskrylov.cholesky.supernodes import inverse_of
from iskrylov.toolkit import kernel

_MOST_PLACES_PER_ENTRY = 6
"""Up to this, the zeros in a band cost less time than a better ordering would."""
_MOST_SQUARED_DEGREE_PER_ENTRY = 4
_LEAST_ROWS_OVER_BANDWIDTH = 8


def is_narrow(bandwidth: float, size: int, entries: float) -> bool:
    """Whether a Hermitian matrix of this order, with this many entries in all, is best factored as a band."""
    return bandwidth * size <= _MOST_PLACES_PER_ENTRY * entries


def is_like_a_mesh(bandwidth: float, size: int) -> bool:
    """Whether its graph can be cut in two by taking out a small share of its nodes. A random graph cannot."""
    return _LEAST_ROWS_OVER_BANDWIDTH * bandwidth <= size


def size_of_band(bandwidth: int, size: int) -> Size:
    entries = (bandwidth + 1.0) * size
    return Size(flops=(bandwidth + 1) * entries, entries=entries)


def narrowest_band(G: Hermitian) -> Ordering:
    """G's own order, or the reverse Cuthill–McKee order if that is narrower."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    own = _as_band(G, np.arange(G.size))
    entries = len(G.indices)
    # A hub rules out a narrow band, and SciPy's sort of its neighbours takes quadratic time.
    has_hub = float(np.diff(G.indptr).max()) ** 2 > _MOST_SQUARED_DEGREE_PER_ENTRY * entries
    is_like_a_grid = (own.bandwidth or 0) ** 2 <= entries  # It would then gain little.
    if has_hub or is_like_a_grid or is_narrow(own.bandwidth or 0, G.size, entries):
        return own
    pattern = csr_array((G.data, G.indices.view(np.int32), G.indptr.astype(np.int32)), shape=(G.size, G.size))
    reordered = _as_band(G, reverse_cuthill_mckee(pattern, symmetric_mode=True))
    return min(own, reordered, key=lambda band: band.size)


def _as_band(G: Hermitian, order: np.ndarray) -> Ordering:
    bandwidth = _bandwidth(G.indptr, G.indices, inverse_of(order))
    return Ordering(order, size_of_band(bandwidth, G.size), bandwidth)


class BandedFactor:
    """It has no rule for a pivot of zero, so a singular G needs a shift."""

    def __init__(self, G: Hermitian, diagonal: Diagonal, band: Ordering) -> None:
        from scipy.linalg import get_lapack_funcs

        assert band.bandwidth is not None
        self._order = band.order
        self._places = inverse_of(band.order)
        columns = np.zeros((G.size, band.bandwidth + 1), G.data.dtype)
        columns[:, 0] = diagonal.values[band.order]
        _fill_below_diagonal(G, self._places, columns)
        factor, self._substitute = get_lapack_funcs(("pbtrf", "pbtrs"), dtype=columns.dtype)
        self._L, failed = factor(columns.T, lower=True, overwrite_ab=True)
        if failed:
            raise NotDefinite

    def solve(self, v: np.ndarray) -> np.ndarray:
        y = np.asarray(v, self._L.dtype).take(self._order)
        y, _ = self._substitute(self._L, y, lower=True, overwrite_b=True)
        return y.take(self._places)


@kernel
def _bandwidth(indptr: np.ndarray, indices: np.ndarray, places: np.ndarray) -> int:
    widest = 0
    for i in range(len(places)):
        for entry in range(indptr[i], indptr[i + 1]):
            distance = signed(places[indices[entry]]) - signed(places[i])
            if distance > widest:
                widest = distance
    return widest


@kernel
def _fill_below_diagonal(G: Hermitian, places: np.ndarray, columns: np.ndarray) -> None:
    for row in range(len(places)):
        j = places[row]
        for entry in range(G.indptr[row], G.indptr[row + 1]):
            i = places[G.indices[entry]]
            if i > j:
                columns[j, i - j] = np.conj(G.data[entry])
