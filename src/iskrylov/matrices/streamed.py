"""A matrix that stays where it is, and is read in contiguous chunks of rows."""

import copy
import math
from collections import deque
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from iskrylov.matrices.base import Matrix, epsilon, not_finite, read_only, widened
from iskrylov.matrices.masks import unmasked
from iskrylov.matrices.operator import adjoint_by_products
from iskrylov.matrices.stored import StoredMatrix

CHUNK_BYTES = 2**24
_LEAST_CHUNKS = 64
_LEAST_CHUNK_BYTES = 2**14
_WORST_ROWS_BYTES = 2**25
_SAMPLE_PIECES = 32


class StreamedMatrix(Matrix):
    """Any 2-D array that slices by rows: a memmap, an HDF5 dataset, a Zarr or a Dask array.

    Each solve reads it through a copy of this object, which remembers the rows that its x fits worst.
    """

    storage = "disk"
    kind = "read in chunks (numpy.array(A) would load it)"

    def __init__(
        self,
        source: Any,
        dtype: np.dtype,
        threads: int | None,
        factor: float = 1.0,
        scales: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        m, n = self.shape = int(source.shape[0]), int(source.shape[1])
        self.source, self.dtype, self.threads, self.factor = source, dtype, threads, factor
        self.entries, self.eps, self.scales = float(m) * n, epsilon(dtype), scales
        row_bytes = n * dtype.itemsize
        self.chunk_rows = max(
            1, min(CHUNK_BYTES // row_bytes, max(m // _LEAST_CHUNKS, _LEAST_CHUNK_BYTES // row_bytes))
        )
        self.chunks = -(-m // self.chunk_rows)
        self.worst: tuple[np.ndarray, np.ndarray] | None = None
        """For one solve, the numbers and the entries of the rows that its last full pass found least satisfied."""
        for index in range(self.chunks):
            chunk = self.read(index)[1]
            self.cache["frobenius"] = chunk.frobenius * math.sqrt(m / chunk.shape[0])
            if self.frobenius > 0:
                break

    @property
    def frobenius(self) -> float:  # type: ignore[override]
        return self.cache["frobenius"]

    @property
    def surveyed(self) -> bool:  # type: ignore[override]
        return "squared norms" in self.cache

    def for_one_solve(self) -> "StreamedMatrix":
        own = copy.copy(self)
        own.worst = np.empty(0, np.int64), np.empty((0, self.shape[1]), self.dtype)
        return own

    def adjoint(self) -> Matrix:
        return adjoint_by_products(self)

    @property
    def public(self) -> Any:
        return self.as_operator()

    def read(self, index: int) -> tuple[int, StoredMatrix]:
        """One chunk, with the number of its first row."""
        start = index * self.chunk_rows
        return start, self.read_rows(start, min(start + self.chunk_rows, self.shape[0]))

    def read_rows(self, start: int, stop: int) -> StoredMatrix:
        """A contiguous block, checked."""
        rows = self.source[start:stop]
        rows = np.ascontiguousarray(
            rows.toarray() if hasattr(rows, "toarray") else unmasked("A", rows, start), dtype=self.dtype
        )
        if self.scales:
            rows = (rows * self.scales[0][start:stop, None] * self.scales[1]).astype(self.dtype, copy=False)
        chunk = StoredMatrix(read_only(rows if self.factor == 1 else rows * self.factor), self.shape[1], self.threads)
        if not math.isfinite(chunk.frobenius):
            raise not_finite("A", rows, start)
        return chunk

    def sample_rows(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        m, length = self.shape[0], -(-count // _SAMPLE_PIECES)
        starts = rng.choice(m // length, min(_SAMPLE_PIECES, m // length), replace=False) * length
        pieces = [self.read_rows(start, start + length).values for start in starts.tolist()]
        return (starts[:, None] + np.arange(length)).ravel(), np.concatenate(pieces)

    def worst_rows(
        self, b: np.ndarray, x: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        # Without a verifying pass to keep them, all that can be done is to draw more.
        return self.worst if self.worst and len(self.worst[0]) else self.sample_rows(count, rng)

    def each_chunk(self) -> Iterator[tuple[slice, StoredMatrix]]:
        """One pass, in order. It leaves ‖A‖_F exact, and the matrix surveyed."""
        total, norms2 = 0.0, None if self.surveyed else (np.empty(self.shape[0]), np.zeros(self.shape[1]))
        for index in range(self.chunks):
            start, chunk = self.read(index)
            total = math.hypot(total, chunk.frobenius)
            if norms2:
                norms2[0][start : start + chunk.shape[0]], columns2 = chunk.squared_norms()
                norms2[1][:] += columns2
            yield slice(start, start + chunk.shape[0]), chunk
        self.cache["frobenius"] = total
        if norms2:
            self.cache["squared norms"] = norms2

    def dense(self) -> np.ndarray:
        return np.concatenate([chunk.values for _, chunk in self.each_chunk()])

    def squared_norms(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.surveyed:
            deque(self.each_chunk(), 0)
        return self.cache["squared norms"]

    def row_sums(self, weights: np.ndarray) -> np.ndarray:
        return np.concatenate([chunk.row_sums(weights) for _, chunk in self.each_chunk()])

    def column_sums(self, weights: np.ndarray) -> np.ndarray:
        return reduce(np.add, (chunk.column_sums(weights[span]) for span, chunk in self.each_chunk()))

    def rescaled(self, rows: np.ndarray, columns: np.ndarray) -> "StreamedMatrix":
        own = self.scales or (1.0, 1.0)
        return StreamedMatrix(
            self.source, self.dtype, self.threads, 1.0, (own[0] * self.factor * rows, own[1] * columns)
        )

    def matvec(self, x: np.ndarray) -> np.ndarray:
        out = np.empty(self.shape[0], x.dtype)
        for span, chunk in self.each_chunk():
            out[span] = chunk.matvec(x)
        return out

    def rmatvec(self, y: np.ndarray) -> np.ndarray:
        d = np.zeros(self.shape[1], y.dtype)
        for span, chunk in self.each_chunk():
            d += chunk.rmatvec(y[span])
        return d

    def fused(self, beta: float, b: np.ndarray, x: np.ndarray, r: np.ndarray, d: np.ndarray) -> None:
        for span, chunk in self.each_chunk():
            chunk.fused(beta, b[span], x, r[span], d)

    def residual(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        """b − Ax. On the way, keep the rows that contribute most: sampling may never meet them again."""
        n = self.shape[1]
        room = max(1, min(4 * n + 64, _WORST_ROWS_BYTES // (n * self.dtype.itemsize)))
        whole, sizes = np.empty(len(b), widened(x).dtype), np.empty(0)
        numbers, rows = np.empty(0, np.int64), np.empty((0, n), self.dtype)
        for span, chunk in self.each_chunk():
            whole[span] = r = chunk.residual(b[span], x)
            worse = np.flatnonzero(abs(r) > (sizes.min() if len(sizes) == room else 0))
            if len(worse):
                sizes = np.concatenate([sizes, abs(r[worse])])
                kept = np.sort(np.argsort(-sizes, kind="stable")[:room])
                old, new = kept[kept < len(rows)], worse[kept[kept >= len(rows)] - len(rows)]
                sizes = sizes[kept]
                numbers = np.concatenate([numbers[old], span.start + new])
                rows = np.concatenate([rows[old], chunk.values[new]])
        self.worst = self.worst and (numbers, rows)
        return whole

    def sampled_residual_norm(self, b: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> tuple[float, float]:
        """An estimate of ‖b − Ax‖ from two chunks, and the share of the rows that they hold."""
        total, rows = 0.0, 0
        for index in rng.choice(self.chunks, min(2, self.chunks), replace=False):
            start, chunk = self.read(int(index))
            total = math.hypot(total, chunk.residual_norm(b[start : start + chunk.shape[0]], x))
            rows += chunk.shape[0]
        return total * math.sqrt(self.shape[0] / rows), rows / self.shape[0]

    def scaled(self, factor: float) -> "StreamedMatrix":
        return StreamedMatrix(self.source, self.dtype, self.threads, self.factor * factor, self.scales)
