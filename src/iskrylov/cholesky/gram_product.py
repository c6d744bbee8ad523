"""The product of a sparse matrix with its adjoint, a row at a time (Gustavson, 1978).

Its size is not known beforehand, and can be far below the number of products. So it is made in pieces.
"""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.cholesky.hermitian import Hermitian
from iskrylov.toolkit import StoredMatrix, in_parallel, kernel

_ENTRIES_IN_A_PIECE = 2**21
_PRODUCTS_IN_A_SLAB = 1e6
_MOST_SLABS = 8


class _Piece(NamedTuple):
    """Some rows of G, one after another."""

    indices: np.ndarray
    data: np.ndarray


def gram_product(
    B: StoredMatrix, adjoint: StoredMatrix, included: np.ndarray, units: np.ndarray, products: float
) -> Hermitian:
    """diag(units)·BBᴴ·diag(units), over the `included` columns of B. Each row starts with its diagonal entry."""
    size = len(units)
    dtype = np.result_type(B.dtype, float)
    lengths = np.zeros(size + 1, np.int64)
    room = int(min(products + size, _ENTRIES_IN_A_PIECE)) + size

    def pieces_of(rows: range) -> list[_Piece]:
        pieces = []
        sums = np.zeros(size, dtype)
        last_seen_in = np.full(size, -1, np.int32)
        start = rows.start
        while start < rows.stop:
            piece = _Piece(np.empty(room, np.uint32), np.empty(room, dtype))
            start, used = _multiply(
                B.rows, adjoint.rows, included, units, start, rows.stop, piece, lengths[1:], sums, last_seen_in
            )
            pieces.append(_Piece(piece.indices[:used], piece.data[:used]))
        return pieces

    count = int(min(_MOST_SLABS, 1 + products // _PRODUCTS_IN_A_SLAB))
    slabs = [range(size * slab // count, size * (slab + 1) // count) for slab in range(count)]
    pieces = [piece for of_slab in in_parallel(pieces_of, slabs, B.threads) for piece in of_slab]
    indices = np.concatenate([piece.indices for piece in pieces])
    data = np.concatenate([piece.data for piece in pieces])
    return Hermitian.of(np.cumsum(lengths), indices, data)


@kernel
def _multiply(
    B: Any,
    adjoint: Any,
    included: np.ndarray,
    units: np.ndarray,
    start: int,
    stop: int,
    piece: _Piece,
    lengths: np.ndarray,
    sums: np.ndarray,
    last_seen_in: np.ndarray,
) -> tuple[int, int]:
    """Add rows to the piece while it has room for a full one. Return the next row, and the entries used.

    Each row is added up in `sums`, which is zero between rows.
    """
    used = 0
    for i in range(start, stop):
        if used + len(units) > len(piece.indices):
            return i, used
        piece.indices[used] = i
        last_seen_in[i] = i
        end = used + 1
        for k in range(np.uint64(B.indptr[i]), np.uint64(B.indptr[i + 1])):
            column = B.indices[k]
            if not included[column]:
                continue
            value = B.data[k] * units[i]
            for entry in range(np.uint64(adjoint.indptr[column]), np.uint64(adjoint.indptr[column + 1])):
                j = adjoint.indices[entry]
                sums[j] += value * adjoint.data[entry]
                if last_seen_in[j] != i:
                    last_seen_in[j] = i
                    piece.indices[end] = j
                    end += 1
        for place in range(used, end):
            j = piece.indices[place]
            piece.data[place] = sums[j] * units[j]
            sums[j] = 0
        lengths[i] = end - used
        used = end
    return stop, used
