"""A basis of a Gram matrix's null space, and a way to get many of its vectors from one."""

from typing import Any

import numpy as np

from iskrylov.cholesky.hermitian import Hermitian

_NEGLIGIBLE = 1e-9
"""An entry under this share of the largest is taken for rounding."""


class NullBasis:
    """It is orthonormal.

    Attributes:
        pieces: None, or a CSR array whose rows share no column.
        vectors: The others.
    """

    def __init__(self, pieces: Any = None) -> None:
        self.pieces = pieces
        self.vectors: list[np.ndarray] = []

    def __len__(self) -> int:
        if self.pieces is None:
            return len(self.vectors)
        return self.pieces.shape[0] + len(self.vectors)

    @property
    def entries(self) -> int:
        in_pieces = 0 if self.pieces is None else self.pieces.nnz
        return in_pieces + sum(len(z) for z in self.vectors)

    def removed_from(self, v: np.ndarray) -> np.ndarray:
        """v, less its part in the null space."""
        if self.pieces is not None:
            v = v - (self.pieces @ v.conj()).conj() @ self.pieces
        for z in self.vectors:
            v = v - np.einsum("i,i", z.conj(), v) * z  # Unlike a dot product, this wakes none of the BLAS's threads.
        return v


def split(z: np.ndarray, G: Hermitian, roots: np.ndarray) -> Any:
    """The pieces of z on the connected parts of its support, as the orthonormal rows of a CSR array.

    G gives the graph, and `roots` the norms of the columns that z's entries multiply. If z is a null vector of G, then
    so is each piece, since no row of G meets two of them. A regression on indicators has such a piece for each group of
    observations that nothing connects to the rest.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    sizes = abs(roots * z)
    support = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max())
    graph = csr_array((np.ones(len(G.indices)), G.indices, G.indptr), shape=(G.size, G.size))
    # In a symmetric graph the strong components are the usual ones, and they take no transpose to find.
    count, parts = connected_components(graph[support][:, support], connection="strong")
    lengths = np.sqrt(np.bincount(parts, abs(z[support]) ** 2))
    return csr_array((z[support] / lengths[parts], (parts, support)), shape=(count, G.size))
