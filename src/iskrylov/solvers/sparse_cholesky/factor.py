"""The sparse Gram matrix: counted, formed, predicted and factored, each only when asked for."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from iskrylov import NotApplicable
from iskrylov.solvers.gram_factor import GramFactor
from iskrylov.solvers.sparse_cholesky.prediction import Fill, minimum_degree
from iskrylov.toolkit import StoredMatrix, interruptible, require_memory

_SHIFT = 2e-12
"""On the unit diagonal. Less would let rounding in the null space grow past a ten-thousandth."""
_SHIFT_IN_SINGLE = 1e-7
"""Rounding the entries to single precision makes singular values of its own, which must stay hidden."""
_DEFINITE = 100.0
_DENSE, _MOST_DENSE = 10.0, 200
"""A line of A is set aside if it has this many times the mean length, and its square alone exceeds A's entries."""
_SHIFT_BESIDE_DENSE = 1e-10
"""The share of their diagonal that is left behind, so that putting them back by Woodbury's formula keeps its digits."""
_BYTES_PER_PRODUCT, _BYTES_PER_ENTRY = 48, 16
_WORTH_A_THREAD = 3e5


class SparseGram(GramFactor):
    """Of B with unit rows, where B is A or Aᴴ, whichever is wide. A complex G is factored in its real form."""

    def __init__(self, matrix: StoredMatrix) -> None:
        import scipy.sparse

        self.dtype, self.eps, self.wide = matrix.dtype, matrix.eps, matrix.shape[0] <= matrix.shape[1]
        self._diagonal, self._lock = matrix.squared_norms()[0 if self.wide else 1], matrix.cache.lock
        self._A = matrix.public if matrix.sparse else scipy.sparse.csr_array(matrix.public)
        lengths = np.bincount(self._A.indices, minlength=matrix.shape[1]) if self.wide else np.diff(self._A.indptr)
        long = np.flatnonzero(lengths > max(_DENSE * lengths.mean(), math.sqrt(self._A.nnz)))
        self.dense = long[np.argsort(-lengths[long], kind="stable")[:_MOST_DENSE]]
        """The columns of B that are set aside."""
        self.products = float(np.square(lengths, dtype=float).sum() - np.square(lengths[self.dense], dtype=float).sum())
        """The multiplications in forming G, which also bound its entries."""
        self.factored = False
        self._fill: Fill | None = None
        self._least_shift = _SHIFT if matrix.dtype.char in "dD" else _SHIFT_IN_SINGLE

    @classmethod
    def of(cls, matrix: StoredMatrix) -> "SparseGram":
        """From the matrix's cache."""
        return matrix.cache.once("sparse cholesky", lambda: cls(matrix))

    @cached_property
    def G(self) -> Any:
        """Shifted, and without the dense columns."""
        require_memory(_BYTES_PER_PRODUCT * min(self.products, len(self._diagonal) ** 2), "the sparse Gram matrix")
        return self._patiently(self._formed, self.products)

    @property
    def fill(self) -> Fill:
        """The factor's size and flops, before any of it is paid for."""
        with self._lock:
            self._fill = self._fill or self._patiently(partial(minimum_degree, self.G), self.G.nnz)
        return self._fill

    def factor(self) -> "SparseGram":
        """Skip if it would not fit."""
        with self._lock:
            if not self.factored:
                self._factor()
        return self

    def _factor(self) -> None:
        import qdldl

        G, fill = self.G, self.fill
        require_memory(
            _BYTES_PER_ENTRY * (fill.entries + 2 * G.nnz), f"a Cholesky factor of {fill.entries:.2g} entries"
        )
        rows = np.repeat(np.arange(G.shape[0], dtype=G.indices.dtype), np.diff(G.indptr))
        # By rows the lower triangle, which by columns is the upper.
        lower = G.indices <= rows
        edges = np.concatenate([[0], np.cumsum(np.bincount(rows[lower], minlength=G.shape[0]))])
        upper = type(G)((G.data[lower], G.indices[lower], edges), shape=G.shape).T
        try:
            self._solver = self._patiently(lambda: qdldl.Solver(upper, upper=True), G.nnz + fill.flops / 100)
        except (ValueError, RuntimeError) as error:
            raise NotApplicable(f"the Gram matrix could not be factored: {error}") from error
        if len(self.dense):
            self._images = np.array([self._sparse_inverse(column) for column in self._U.T]).T
            self._core = np.linalg.inv(np.eye(len(self.dense)) + self._U.conj().T @ self._images)
        least = self._least_eigenvalue()
        self.definite = least > _DEFINITE * (
            max(self._least_shift, _SHIFT_BESIDE_DENSE if len(self.dense) else 0.0)
        ) + 30 * self.eps**2 * len(self._roots)
        self.condition, self.factored = least**-0.5 if self.definite else math.inf, True
        del self.G

    def inverse(self, v: np.ndarray) -> np.ndarray:
        """Nearly G⁻¹v, for the G of A itself."""
        y = self._sparse_inverse(v * self._units)
        if len(self.dense):
            y -= self._images @ (self._core @ (y.conj() @ self._U).conj())
        return y * self._units

    def _sparse_inverse(self, v: np.ndarray) -> np.ndarray:
        if self.dtype.kind != "c":
            return self._solver.solve(v)
        both = self._solver.solve(np.concatenate([v.real, v.imag]))
        return both[: len(v)] + 1j * both[len(v) :]

    def _formed(self) -> Any:
        import scipy.sparse

        A, diagonal = self._A, self._diagonal
        self._filled = diagonal > 1e-300
        self._roots = np.sqrt(np.where(self._filled, diagonal, diagonal.max() or 1))
        self._units, self._shift = self._filled / self._roots, self._least_shift * self._roots**2
        factors = np.repeat(self._units, np.diff(A.indptr)) if self.wide else self._units[A.indices]
        B = scipy.sparse.csr_array(
            (A.data * factors if self.wide else A.data.conj() * factors, A.indices, A.indptr), shape=A.shape
        )
        B, shift = B if self.wide else B.T.tocsr(), self._least_shift + ~self._filled
        if len(self.dense):
            self._U = B[:, self.dense].toarray()
            B.data[np.isin(B.indices, self.dense, kind="table")] = 0
            B = B.copy()
            B.eliminate_zeros()
            shift = shift + _SHIFT_BESIDE_DENSE * np.square(abs(self._U)).sum(axis=1)
            self._shift = shift * self._roots**2
        size = len(shift)
        G = B @ (B.conj() if B.dtype.kind == "c" else B).T + scipy.sparse.csr_array(
            (shift, np.arange(size), np.arange(size + 1))
        )
        return (
            scipy.sparse.block_array([[G.real, -G.imag], [G.imag, G.real]], format="csr") if G.dtype.kind == "c" else G
        )

    @staticmethod
    def _patiently(call: Callable[[], Any], size: float) -> Any:
        return interruptible(call) if size > _WORTH_A_THREAD else call()
