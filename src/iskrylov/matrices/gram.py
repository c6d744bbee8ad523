"""The Gram matrix on A's shorter side."""

import numpy as np

from iskrylov.kernels.gram import add_sparse_gram
from iskrylov.matrices.stored import StoredMatrix

_FLOPS_PER_CALL = 5e9
"""Longer calls would keep Ctrl-C waiting."""


def gram(matrix: StoredMatrix) -> np.ndarray:
    """The lower triangle of the conjugate of AᴴA, or of AAᴴ if A is wide, in Fortran order."""
    from scipy.linalg import get_blas_funcs

    size, wide = min(matrix.shape), matrix.shape[0] < matrix.shape[1]
    G = np.zeros((size, size), matrix.dtype, order="F")
    length = max(matrix.shape)
    # Sparse rows that are over a fifth full go faster through dense BLAS.
    if matrix.sparse and not matrix.small and matrix.entries < 0.2 * size * length:
        rows = (matrix.adjoint() if wide else matrix).rows
        step = max(1, int(0.05 * _FLOPS_PER_CALL * length / (1 + matrix.entries**2 / length)))
        for start in range(0, length, step):
            add_sparse_gram(rows, start, min(start + step, length), G.T)  # type: ignore[arg-type]
        return G
    update = get_blas_funcs("herk" if matrix.dtype.kind == "c" else "syrk", dtype=matrix.dtype)
    step = max(256, int(min(_FLOPS_PER_CALL / size**2, 2**21 / size)))
    for start in range(0, length, step):
        piece = matrix.dense() if matrix.small else matrix.public
        if step < length:
            piece = piece[:, start : start + step] if wide else piece[start : start + step]
        piece = piece if isinstance(piece, np.ndarray) else piece.toarray()
        G = update(1.0, piece.T, beta=1.0, c=G, trans=2 if wide else 0, lower=True, overwrite_c=True)
    return G
