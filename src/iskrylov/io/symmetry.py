"""Filling in a matrix of which one triangle is stored."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from iskrylov.io.common import FormatError

MIRRORS = {"general": None, "symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conj}
_OF_ITSELF, _OF_THE_LARGEST = 1e-6, 1e-13
"""What rounding may leave on the diagonal where the symmetry allows nothing, as a share of these entries."""


def mirrored(A: scipy.sparse.coo_array, symmetry: str, line_of_entry: Callable[[int], int]) -> scipy.sparse.csr_array:
    """Either triangle may be given, but an entry given in both would be counted twice."""
    mirror = MIRRORS[symmetry]
    if mirror is None:
        return A.tocsr()
    upper, off = A.row < A.col, A.row != A.col
    below = A.row[A.row > A.col].astype(np.int64) * A.shape[0] + A.col[A.row > A.col]
    twice = upper & np.isin(A.col.astype(np.int64) * A.shape[0] + A.row, below)
    excess = np.where(off, 0, (A.data - mirror(A.data)) / 2)
    impossible = abs(excess) > _OF_ITSELF * abs(A.data) + _OF_THE_LARGEST * abs(A.data).max(initial=0)
    for faults, cause in ((twice, "is given in both triangles"), (impossible, "cannot be on the diagonal")):
        if faults.any():
            raise FormatError(f"in a {symmetry} file, this entry {cause}", line_of_entry(int(faults.argmax())))
    places = np.concatenate([A.row, A.col[off]]), np.concatenate([A.col, A.row[off]])
    whole = scipy.sparse.csr_array((np.concatenate([A.data - excess, mirror(A.data[off])]), places), shape=A.shape)
    whole.eliminate_zeros()
    return whole
