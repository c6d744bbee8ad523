"""Cholesky's factorization of a narrow band, by LAPACK. The width of a band is that of one side, less the diagonal."""

from typing import NamedTuple

import numpy as np

from iskrylov.cholesky.hermitian import Diagonal, Hermitian, NotDefinite, Size, require_room, signed
from iskrylov.cholesky.supernodes import inverse_of
from iskrylov.toolkit import kernel

_MOST_PLACES_PER_ENTRY = 6
"""Up to this, the zeros in a band cost less time than a better ordering would."""
_MOST_DEGREE_OVER_MEAN = 30
_LEAST_ROWS_OVER_BANDWIDTH = 8


class Band(NamedTuple):
    """G with its rows in this `order`, and the size of its factor."""

    order: np.ndarray
    width: int
    size: Size


def is_narrow(bandwidth: float, size: int, entries: float) -> bool:
    """Whether a Hermitian matrix of this order, with this many entries in all, is best factored as a band."""
    return bandwidth * size <= _MOST_PLACES_PER_ENTRY * entries


def is_like_a_mesh(bandwidth: float, size: int) -> bool:
    """Whether its graph can be cut in two by taking out a small share of its nodes. A random graph cannot."""
    return _LEAST_ROWS_OVER_BANDWIDTH * bandwidth <= size


def size_of_band(bandwidth: int, size: int) -> Size:
    entries = (bandwidth + 1.0) * size
    return Size(flops=(bandwidth + 1) * entries, entries=entries)


def own_band(G: Hermitian) -> Band:
    return _in_order(G, np.arange(G.size))


def narrowest_band(G: Hermitian) -> Band:
    """G's own order, or the reverse Cuthill–McKee order if that is narrower."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    own = own_band(G)
    entries = len(G.indices)
    # A hub rules out a mesh, and SciPy's sort of its neighbours takes quadratic time.
    has_hub = np.diff(G.indptr).max() > _MOST_DEGREE_OVER_MEAN * entries / G.size
    is_like_a_grid = own.width**2 <= entries  # It would then gain little.
    if has_hub or is_like_a_grid or is_narrow(own.width, G.size, entries):
        return own
    pattern = csr_array((G.data, G.indices.view(np.int32), G.indptr.astype(np.int32)), shape=(G.size, G.size))
    reordered = _in_order(G, reverse_cuthill_mckee(pattern, symmetric_mode=True))
    return min(own, reordered, key=lambda band: band.width)


def _in_order(G: Hermitian, order: np.ndarray) -> Band:
    width = _bandwidth(G.indptr, G.indices, inverse_of(order))
    return Band(order, width, size_of_band(width, G.size))


class BandedFactor:
    """It has no rule for a pivot of zero, so a singular G needs a shift."""

    def __init__(self, G: Hermitian, diagonal: Diagonal, band: Band) -> None:
        from scipy.linalg import get_lapack_funcs

        require_room(band.size.entries, G)
        self._order = band.order
        self._places = inverse_of(band.order)
        columns = np.zeros((G.size, band.width + 1), G.data.dtype)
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

    def pivots(self) -> np.ndarray:
        return self._L[0].real ** 2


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
