"""A matrix in memory, as C-ordered rows or CSR."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from typing import Any

import numpy as np

from iskrylov.errors import require_memory
from iskrylov.kernels import passes
from iskrylov.kernels.rows import Csr, Rows
from iskrylov.kernels.vectors import is_safe_sum, norm
from iskrylov.matrices.base import Matrix, epsilon, read_only, squares, widened
from iskrylov.matrices.threads import over_slabs, slab_count

_MOST_ENTRIES_FOR_NUMPY = 2**19
"""A dense matrix up to this size is multiplied by NumPy, which is as fast and needs nothing compiled."""
_ENTRIES_SQUARED_AT_ONCE = 2**16


def flat_places(rows: Csr, n: int) -> np.ndarray:
    """Where each entry would stand in a C-ordered array."""
    m = len(rows.indptr) - 1
    row_starts = np.arange(0, m * n, n)
    return row_starts.repeat(rows.indptr[1:] - rows.indptr[:-1]) + rows.indices


class StoredMatrix(Matrix):
    """`rows` is what the kernels read. A method's `chosen` argument restricts it to those rows."""

    storage = "memory"
    kind = "in memory"

    def __init__(self, rows: Rows, n: int, threads: int | None) -> None:
        self.rows = rows
        self.threads = threads
        self.sparse = isinstance(rows, Csr)
        self.values: np.ndarray = rows.data if isinstance(rows, Csr) else rows
        self.shape = (len(rows.indptr) - 1 if isinstance(rows, Csr) else len(rows), n)
        self.dtype = self.values.dtype
        self.entries = self.values.size
        self.eps = epsilon(self.dtype)
        self.slabs = slab_count(self.entries, n)
        self._array: np.ndarray | None = None
        """The entries as a dense array, if NumPy is to make the products."""
        if self.small or (not self.sparse and self.entries <= _MOST_ENTRIES_FOR_NUMPY):
            self._array = self.dense()
        self._norms2: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def norms2(self) -> np.ndarray:
        """The squared norm of each row."""
        return self.squared_norms()[0]

    def squared_norms(self) -> tuple[np.ndarray, np.ndarray]:
        if self._norms2 is None:
            self._norms2 = self._norms2_by_kernel() if self._array is None else _norms2_by_numpy(self._array)
        return self._norms2

    def _norms2_by_kernel(self) -> tuple[np.ndarray, np.ndarray]:
        rows2 = np.empty(self.shape[0])
        columns2 = np.zeros(self.shape[1])
        self._accumulate(lambda i, j, into: passes.squared_norms(self.rows, i, j, rows2, into), None, columns2)
        return rows2, columns2

    def plainly_well_scaled(self) -> bool:
        return self._sizes[1]

    def row_sums(self, weights: np.ndarray) -> np.ndarray:
        return np.concatenate([part @ weights for _, part in self._squares()])

    def column_sums(self, weights: np.ndarray) -> np.ndarray:
        return reduce(np.add, (weights[span] @ part for span, part in self._squares()))

    def _squares(self) -> Iterator[tuple[slice, Any]]:
        if self._array is None and self.sparse:
            yield slice(None), self._sparse_squares
            return
        array = self.values if self._array is None else self._array
        step = max(1, _ENTRIES_SQUARED_AT_ONCE // self.shape[1])
        for start in range(0, len(array), step):
            yield slice(start, start + step), squares(array[start : start + step])

    @cached_property
    def _sparse_squares(self) -> Any:
        return type(self.public)((squares(self.values), self.public.indices, self.public.indptr), shape=self.shape)

    @cached_property
    def frobenius(self) -> float:  # type: ignore[override]
        return self._sizes[0]

    @cached_property
    def _sizes(self) -> tuple[float, bool]:
        """‖A‖_F, and whether the same pass showed the entries to be alike. A copy of some rows seldom needs either."""
        if self.sparse and self._array is None:
            total, outliers = passes.total_and_outliers(self.values, self.tolerated_spread)
            alike = not outliers
        else:
            with np.errstate(over="ignore"):
                total = float(self.squared_norms()[1].sum())
            alike = False
        if is_safe_sum(total):
            return math.sqrt(total), alike
        return norm(self.values.ravel()), False

    @cached_property
    def public(self) -> Any:
        if not isinstance(self.rows, Csr):
            return self.rows
        from scipy.sparse import csr_array

        signed = f"i{self.rows.indices.itemsize}"
        indptr = self.rows.indptr.view(signed)
        indices = self.rows.indices.view(signed)
        return csr_array((self.values, indices, indptr), shape=self.shape)

    @property
    def negligible(self) -> float:
        """A row with no more than this squared norm is only rounding beside the whole of A, and counts as empty."""
        return (self.eps * self.frobenius) ** 2 / self.shape[0]

    def row_norms2(self) -> np.ndarray:
        return self.norms2

    def diagonal(self) -> np.ndarray:
        return self.cache.once("diagonal", lambda: np.array(self.public.diagonal().real, float))

    def as_definite(self) -> Matrix:
        view: Any = super().as_definite()
        diagonal = abs(self.diagonal())
        view._norms2 = (diagonal, diagonal)
        return view

    def in_memory(self, who: str) -> "StoredMatrix":
        return self

    def matvec(self, x: np.ndarray, chosen: np.ndarray | None = None) -> np.ndarray:
        if self._array is not None and chosen is None:
            return _quietly(self._array, x)
        count = self.shape[0] if chosen is None else len(chosen)
        slabs = slab_count(self.entries * count / self.shape[0], 0)  # They write to one vector, and need no copies.
        out = np.empty(count, x.dtype)
        if slabs == 1:
            passes.product(self.rows, chosen, 0, count, x, out)
        else:
            over_slabs(lambda _, i, j: passes.product(self.rows, chosen, i, j, x, out), count, slabs, self.threads)
        return out

    def rmatvec(self, y: np.ndarray, chosen: np.ndarray | None = None) -> np.ndarray:
        if self._array is not None and chosen is None:
            return _quietly(y.conj(), self._array).conj()
        d = np.zeros(self.shape[1], y.dtype)
        self._accumulate(lambda i, j, into: passes.adjoint_product(self.rows, chosen, i, j, y, into), chosen, d)
        return d

    def fused(
        self,
        beta: float,
        b: np.ndarray,
        x: np.ndarray,
        r: np.ndarray,
        d: np.ndarray,
        chosen: np.ndarray | None = None,
        weights: np.ndarray | None = None,
    ) -> None:
        if self._array is not None and chosen is None:
            np.subtract(self.dtype.type(beta) * b, self.matvec(x), out=r)
            d += self.rmatvec(r if weights is None else (weights * r).astype(r.dtype, copy=False))
            return
        b = read_only(b)

        def work(start: int, stop: int, into: np.ndarray) -> None:
            passes.fused_pass(self.rows, chosen, start, stop, beta, b, x, weights, r, into)

        self._accumulate(work, chosen, d)

    def residual_norm(self, b: np.ndarray, x: np.ndarray) -> float:
        if isinstance(self.rows, Csr) and self.slabs == 1 and self._array is None:
            total = passes.squared_residual(self.rows, b, widened(x))
            if is_safe_sum(total):
                return math.sqrt(total)
        return super().residual_norm(b, x)

    def scaled(self, factor: float) -> "StoredMatrix":
        return self._with_values(self.values * factor)

    def rescaled(self, rows: np.ndarray, columns: np.ndarray) -> "StoredMatrix":
        require_memory(2 * self.values.nbytes, "a scaled copy of A")
        if isinstance(self.rows, Csr):
            values = self.values * np.repeat(rows, np.diff(self.public.indptr))
            values *= columns[self.public.indices]
        else:
            values = self.values * rows[:, None]
            values *= columns
        return self._with_values(values.astype(self.dtype, copy=False))

    def copy(self) -> "StoredMatrix":
        """One with its own entries."""
        require_memory(2 * self.values.nbytes, "a copy of A")
        rows: Rows
        if isinstance(self.rows, Csr):
            rows = Csr(*(read_only(part.copy()) for part in self.rows))
        else:
            rows = read_only(self.rows.copy())
        other = StoredMatrix(rows, self.shape[1], self.threads)
        other._sizes = self._sizes
        other._norms2 = self._norms2
        return other

    def _with_values(self, values: np.ndarray) -> "StoredMatrix":
        values = read_only(values)
        rows = self.rows._replace(data=values) if isinstance(self.rows, Csr) else values
        return StoredMatrix(rows, self.shape[1], self.threads)

    def entries_in(self, rows: np.ndarray) -> float:
        """The stored entries of these rows, each counted as often as it is listed."""
        if not isinstance(self.rows, Csr):
            return float(len(rows) * self.shape[1])
        return passes.count_entries(self.rows, rows)

    def gather(self, chosen: np.ndarray) -> "StoredMatrix":
        """A copy of these distinct rows, in this order."""
        if not isinstance(self.rows, Csr):
            return StoredMatrix(read_only(self.rows.take(chosen, 0)), self.shape[1], self.threads)
        indptr, indices, data = (np.empty_like(part) for part in self.rows)
        passes.gather_csr(self.rows, chosen, indptr, indices, data)
        filled = indptr[len(chosen)]
        rows = Csr(read_only(indptr[: len(chosen) + 1]), read_only(indices[:filled]), read_only(data[:filled]))
        return StoredMatrix(rows, self.shape[1], self.threads)

    def adjoint(self) -> "StoredMatrix":
        """A copy of Aᴴ."""
        require_memory(2 * self.values.nbytes, "a transposed copy of A")
        if not isinstance(self.rows, Csr):
            return StoredMatrix(read_only(np.ascontiguousarray(self.rows.T.conj())), self.shape[0], self.threads)
        indptr = np.zeros(self.shape[1] + 1, self.rows.indptr.dtype)
        indices = np.empty_like(self.rows.indices)
        data = np.empty_like(self.values)
        passes.transpose_csr(self.rows, indptr, indices, data)
        return StoredMatrix(Csr(read_only(indptr), read_only(indices), read_only(data)), self.shape[0], self.threads)

    def sample_rows(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        chosen = np.sort(rng.choice(self.shape[0], count, replace=False, shuffle=False))
        return chosen, self._dense_rows(chosen)

    def worst_rows(
        self, b: np.ndarray, x: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        chosen = np.argpartition(abs(self.residual(b, x)), -count)[-count:]
        return chosen, self._dense_rows(chosen)

    def dense(self) -> np.ndarray:
        if not isinstance(self.rows, Csr):
            return self.values
        if not self.small:
            return self.public.toarray()
        if self._array is not None:
            return self._array
        array = np.zeros(self.shape, self.dtype)
        array.ravel()[flat_places(self.rows, self.shape[1])] = self.values
        return array

    def _dense_rows(self, chosen: np.ndarray) -> np.ndarray:
        return self.public[chosen].toarray() if self.sparse else self.values[chosen]

    def _extent(self, chosen: np.ndarray | None) -> tuple[int, int]:
        """The number of rows, and of the slabs to cut them into."""
        if chosen is None:
            return self.shape[0], self.slabs
        return len(chosen), slab_count(self.entries * len(chosen) / self.shape[0], self.shape[1])

    def _accumulate(
        self, work: Callable[[int, int, np.ndarray], None], chosen: np.ndarray | None, d: np.ndarray
    ) -> None:
        """Call `work(start, stop, into)` on each slab, and add all that they put `into` their vectors to d."""
        count, slabs = self._extent(chosen)
        if slabs == 1:
            work(0, count, d)
            return
        parts = np.zeros((slabs, len(d)), d.dtype)
        over_slabs(lambda slab, start, stop: work(start, stop, parts[slab]), count, slabs, self.threads)
        d += parts.sum(axis=0)


def _norms2_by_numpy(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With no array of squares. A complex column is viewed as two real ones."""
    parts = np.ascontiguousarray(widened(array)).view(np.float64)
    rows2 = np.einsum("ij,ij->i", parts, parts)
    columns2 = np.einsum("ij,ij->j", parts, parts)
    if array.dtype.kind == "c":
        columns2 = columns2[0::2] + columns2[1::2]
    return rows2, columns2


@np.errstate(all="ignore")
def _quietly(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A product that, like the kernels', leaves an overflow for a check to notice."""
    return left @ right
