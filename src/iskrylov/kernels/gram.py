"""Gram matrices of sparse rows, and the Cholesky factors of small blocks."""

import numpy as np

from iskrylov.kernels.compilation import helper, kernel
from iskrylov.kernels.rows import Csr, Rows, add, dot
from iskrylov.kernels.vectors import inner


@helper
def factor_in_place(G: np.ndarray, size: int, tolerance: float) -> bool:
    """Overwrite G's lower triangle with its Cholesky factor, and say whether every pivot was sound.

    A pivot below `tolerance` of its diagonal entry marks a row that depends on earlier ones. It is raised to
    that entry, so the factor stays regular, and still solves Gy = r for an r in G's range.
    """
    sound = True
    for k in range(size):
        diagonal = G[k, k].real
        for j in range(k):
            G[k, j] = (G[k, j] - inner(G[j], G[k], j)) / G[j, j]
        pivot = diagonal - inner(G[k], G[k], k).real
        if pivot > tolerance * diagonal:
            G[k, k] = np.sqrt(pivot)
            continue
        sound = False
        G[k, k] = np.sqrt(diagonal) if diagonal > 0 else 1.0
    return sound


@kernel
def factor_blocks(
    A: Rows,
    rows: np.ndarray,
    bounds: np.ndarray,
    tolerance: float,
    definite: bool,
    factors: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Factor each block's A_J A_Jᴴ, or for a `definite` A its A_JJ. `scratch` is a zero vector as long as a row."""
    one = scratch.dtype.type(1)
    for t in range(len(bounds) - 1):
        block = rows[bounds[t] : bounds[t + 1]]
        for j in range(len(block)):
            # Row j is written out densely, multiplied by the later rows, and taken away again.
            add(A, np.int64(block[j]), one, scratch)
            for k in range(j, len(block)):
                factors[t, k, j] = scratch[block[k]] if definite else dot(A, np.int64(block[k]), scratch)
            add(A, np.int64(block[j]), -one, scratch)
        factor_in_place(factors[t], len(block), tolerance)


@kernel
def add_sparse_gram(A: Csr, start: int, stop: int, G: np.ndarray) -> None:
    """Add the upper triangle of AᴴA, over rows `start` to `stop` with sorted indices, to G."""
    for i in range(start, stop):
        last = np.uint64(A.indptr[i + 1])
        for k in range(np.uint64(A.indptr[i]), last):
            target = G[A.indices[k]]
            value = np.conj(A.data[k])
            for j in range(k, last):
                target[A.indices[j]] += value * A.data[j]
