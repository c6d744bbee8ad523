"""The sparse Gram matrix: counted, ordered and factored, each only when asked for."""

import math
from typing import Any

import numpy as np

from iskrylov.cholesky.gram_factor import GramFactor
from iskrylov.cholesky.gram_product import gram_product
from iskrylov.cholesky.hermitian import Diagonal, Hermitian, Size, signed
from iskrylov.cholesky.null_basis import NullBasis, split
from iskrylov.cholesky.sparse_factor import SparseCholesky
from iskrylov.toolkit import DampedMatrix, FlopCounter, StoredMatrix, as_matrix, kernel, norm, require_memory

_SHIFT = 2e-12
"""On the unit diagonal. Less would let rounding in the null space grow past a ten-thousandth."""
_SHIFT_IN_SINGLE = 1e-7
"""Rounding the entries to single precision makes singular values of its own, which must stay hidden."""
_DEFINITE = 100.0
"""G counts as definite if its least eigenvalue is this many times the shift."""
_MOST_NULL_VECTORS = 8
_MOST_DENSE = 200
_DENSE = 10.0
"""A line of A is set aside if it has this many times the mean length, and its square alone exceeds A's entries."""
_SHIFT_BESIDE_DENSE = 1e-10
"""The share of their diagonal that is left behind, so that putting them back by Woodbury's formula keeps its digits."""
_BYTES_PER_ENTRY = 32
_PRODUCTS_WORTH_A_THREAD = 1e7


class SparseGram(GramFactor):
    """Of B with unit rows, where B is A or Aᴴ, whichever is wide. `damp`² is added to the diagonal of BBᴴ."""

    def __init__(self, matrix: StoredMatrix, damp: float = 0.0) -> None:
        self.dtype = matrix.dtype
        self.eps = matrix.eps
        self.wide = matrix.shape[0] <= matrix.shape[1]
        self._damp2 = damp * damp
        rows = _as_sparse(matrix).rows
        lengths = np.zeros(max(matrix.shape), np.int64)
        first_rows = np.empty(len(lengths) if self.wide else 0, np.int64)
        self.products, longest, self.own_bandwidth = _count(rows, self.wide, lengths, first_rows)
        """The multiplications in forming G, which also bound its entries; and its bandwidth, with no reordering."""
        self.dense = lengths[:0]
        """The columns of B that are set aside."""
        dense_length = max(_DENSE * len(rows.data) / len(lengths), math.sqrt(len(rows.data)))
        if longest > dense_length:
            long = np.flatnonzero(lengths > dense_length)
            longest_first = np.argsort(-lengths[long], kind="stable")
            self.dense = long[longest_first[:_MOST_DENSE]]
            self.products -= float(np.square(lengths[self.dense], dtype=float).sum())
        self.cholesky = SparseCholesky(self.products > _PRODUCTS_WORTH_A_THREAD, matrix.threads)
        self.null = NullBasis()
        self.factored = False
        self.flops = FlopCounter()

    @classmethod
    def of(cls, matrix: Any) -> "SparseGram":
        """From the matrix's cache. For a `DampedMatrix`, its methods are to be given the `top`."""
        if isinstance(matrix, DampedMatrix):
            return matrix.cache.once("sparse cholesky", lambda: cls(matrix.top.in_memory("auto"), matrix.damp))
        return matrix.cache.once("sparse cholesky", lambda: cls(matrix))

    def order(self, matrix: StoredMatrix, most_flops: float = math.inf) -> None:
        """Form G and order it, unless its factor would cost more than this."""
        with matrix.cache.lock:
            self.cholesky.order(lambda: self._formed(_as_sparse(matrix)), most_flops)

    def size_of_factor(self, matrix: StoredMatrix) -> Size:
        """It orders G to find that."""
        self.order(matrix)
        assert self.cholesky.ordering
        return self.cholesky.ordering.size

    def factor(self, matrix: StoredMatrix) -> "SparseGram":
        """Skip if it would not fit."""
        with matrix.cache.lock:
            if self.factored:
                return self
            self._size = self.size_of_factor(matrix)
            G = self.cholesky.formed(lambda: self._formed(_as_sparse(matrix)))
            self._factor = self.cholesky.factor(lambda: G, self._diagonal)
            self.flops.add(self._size.flops)
            if len(self.dense):
                self.flops.add(len(self.dense) * (self._size.flops_to_solve + 2 * self._U.size))
                self._solved_U = np.array([self._factor.solve(column) for column in self._U.T]).T
                self._inverse_capacitance = np.linalg.inv(np.eye(len(self.dense)) + self._U.conj().T @ self._solved_U)
            self._deflate(matrix, G)
            self.factored = True
        return self

    def _deflate(self, matrix: StoredMatrix, G: Hermitian) -> None:
        """Find whether G is `definite`: at least apart from known `null` vectors, which `inverse` then takes out."""
        shift = self._least_shift
        if len(self.dense):
            shift = max(shift, _SHIFT_BESIDE_DENSE)
        threshold = _DEFINITE * shift + 30 * self.eps**2 * len(self._roots)
        # Each pivot this small stands for a small eigenvalue, of which each dense column can raise one.
        small_pivots = np.count_nonzero(self._factor.pivots() <= threshold) - len(self.dense)
        if small_pivots > _MOST_NULL_VECTORS:
            self.null = self._null_pieces(matrix, G)
            small_pivots -= len(self.null)
        while small_pivots <= _MOST_NULL_VECTORS:
            least_eigenvalue = self._least_eigenvalue(len(self.null))
            if least_eigenvalue > threshold:
                self.definite = True
                self.condition = least_eigenvalue**-0.5
                return
            z = self._null_vector(matrix, len(self.null))[0] if self.dtype.char in "dD" else None
            # Its squared length is about half the number of null vectors still to find.
            if z is None or not 0 < norm(z) ** 2 <= _MOST_NULL_VECTORS - len(self.null.vectors):
                break
            self.null.vectors.append(z / norm(z))
        self.definite = False
        self.condition = math.inf
        self.null = NullBasis()

    def _null_pieces(self, matrix: StoredMatrix, G: Hermitian) -> NullBasis:
        """Those of one null vector, if each is null too. Only a tall A gains enough from them to repay the search."""
        if self.wide or self.dtype.char not in "dD":
            return NullBasis()
        z, passes = self._null_vector(matrix)
        self.flops.add((passes + 1) * matrix.product_flops)
        if z is None or not z.any():
            return NullBasis()
        pieces = split(z, G, self._roots)
        # Each piece gets a new weight, so that their products with A cannot cancel as they might have in z.
        weights = 1 / np.sqrt(abs(pieces).power(2) @ self._roots**2)
        combined = weights @ pieces
        if not self._is_rounding(matrix.matvec(combined), combined):
            return NullBasis()
        return NullBasis(pieces)

    def inverse(self, v: np.ndarray) -> np.ndarray:
        """Nearly G†v, for the G of A itself."""
        y = self._factor.solve(self.null.removed_from(v) * self._units)
        self.flops.add(self._size.flops_to_solve + 4 * len(y) * len(self.dense) + 8 * self.null.entries)
        if len(self.dense):
            # Woodbury's formula puts back UUᴴ, the part of G that comes from the dense columns.
            y -= self._solved_U @ (self._inverse_capacitance @ (y.conj() @ self._U).conj())
        return self.null.removed_from(y * self._units)

    @property
    def _least_shift(self) -> float:
        return _SHIFT if self.dtype.char in "dD" else _SHIFT_IN_SINGLE

    def _formed(self, matrix: StoredMatrix) -> Hermitian:
        """The CSR arrays of G, without the dense columns. Its shifted diagonal is kept apart."""
        size = min(matrix.shape)
        most_entries = int(min(self.products + size, size**2))
        require_memory(_BYTES_PER_ENTRY * most_entries, "the sparse Gram matrix")
        B = matrix if self.wide else matrix.adjoint()
        adjoint = matrix.adjoint() if self.wide else matrix
        rows2, columns2 = matrix.squared_norms()
        diagonal = (rows2 if self.wide else columns2) + self._damp2
        self._filled = diagonal > 1e-300
        self._roots = np.sqrt(np.where(self._filled, diagonal, diagonal.max() or 1))
        self._units = self._filled / self._roots

        shift = np.full(size, self._least_shift)
        included = np.ones(B.shape[1], bool)
        if len(self.dense):
            included[self.dense] = False
            self._U = (adjoint.public[self.dense].toarray().conj() * self._units).T
            shift += _SHIFT_BESIDE_DENSE * np.square(abs(self._U)).sum(axis=1)
        self._shift = shift * self._roots**2
        shift += ~self._filled + self._damp2 * self._units**2  # An empty row gets a 1 on the diagonal.

        G = gram_product(B, adjoint, included, self._units, self.products)
        self.flops.add(2 * self.products)
        self._diagonal = Diagonal(G.data[G.indptr[:-1]].real + shift, floors=shift)
        return G


def _as_sparse(matrix: StoredMatrix) -> Any:
    if matrix.sparse:
        return matrix
    import scipy.sparse

    return as_matrix(scipy.sparse.csr_array(matrix.public))


@kernel
def _count(A: Any, of_columns: bool, lengths: np.ndarray, first_rows: np.ndarray) -> tuple[float, int, int]:
    """Put the number of entries in each column, or each row, in `lengths`.

    Return Σ lengths², the largest of them, and the greatest distance between two entries of one column, or row.
    """
    widest = 0
    for i in range(len(A.indptr) - 1):
        start = signed(A.indptr[i])
        end = signed(A.indptr[i + 1])
        if of_columns:
            for entry in range(start, end):
                j = A.indices[entry]
                if lengths[j] == 0:
                    first_rows[j] = i
                lengths[j] += 1
                widest = max(widest, i - first_rows[j])
        elif end > start:
            lengths[i] = end - start
            widest = max(widest, signed(A.indices[end - 1]) - signed(A.indices[start]))
    total = 0.0
    longest = 0
    for j in range(len(lengths)):
        total += float(lengths[j]) * lengths[j]
        longest = max(longest, lengths[j])
    return total, longest, widest
