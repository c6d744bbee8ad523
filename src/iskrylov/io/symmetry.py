"""Filling in a matrix of which one triangle is stored."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from iskrylov.io.common import FormatError

MIRRORS = {"general": None, "symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conj}
# What rounding may leave on the diagonal where the symmetry allows nothing, as a share of these entries.
_OF_ITSELF = 1e-6
_OF_THE_LARGEST = 1e-13


def mirrored(A: scipy.sparse.coo_array, symmetry: str, line_of_entry: Callable[[int], int]) -> scipy.sparse.csr_array:
    """Either triangle may be given, but an entry given in both would be counted twice."""
    mirror = MIRRORS[symmetry]
    if mirror is None:
        return A.tocsr()
    is_off_diagonal = A.row != A.col
    place = A.row.astype(np.int64) * A.shape[0] + A.col
    mirrored_place = A.col.astype(np.int64) * A.shape[0] + A.row
    is_given_twice = (A.row < A.col) & np.isin(mirrored_place, place[A.row > A.col])
    # On the diagonal an entry must be its own mirror image.
    excess = np.where(is_off_diagonal, 0, (A.data - mirror(A.data)) / 2)
    is_impossible = abs(excess) > _OF_ITSELF * abs(A.data) + _OF_THE_LARGEST * abs(A.data).max(initial=0)
    for faults, cause in ((is_given_twice, "is given in both triangles"), (is_impossible, "cannot be on the diagonal")):
        if faults.any():
            raise FormatError(f"in a {symmetry} file, this entry {cause}", line_of_entry(int(faults.argmax())))

    rows = np.concatenate([A.row, A.col[is_off_diagonal]])
    columns = np.concatenate([A.col, A.row[is_off_diagonal]])
    values = np.concatenate([A.data - excess, mirror(A.data[is_off_diagonal])])
    whole = scipy.sparse.csr_array((values, (rows, columns)), shape=A.shape)
    whole.eliminate_zeros()
    return whole
