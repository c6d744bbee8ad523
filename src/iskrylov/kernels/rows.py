"""The operations on one row that every other kernel is written in, for dense and for CSR storage.

A matrix is a C-ordered array or a `Csr`. The functions here are meant for compiled code, and are very slow outside it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from iskrylov.kernels.compilation import SCALAR, VECTOR, extension
from iskrylov.kernels.vectors import abs2, prefetch


class Csr(NamedTuple):
    """Indices are unsigned, which spares a test for a negative index at every entry."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


Rows = np.ndarray | Csr

_ONE = np.uint64(1)
_LEAST_ENTRIES_FOR_TWO_SUMS = np.uint64(24)


def by_storage(
    dense: Callable[..., Any], sparse: Callable[..., Any], sparse_options: dict[str, Any] = SCALAR
) -> Callable[..., Any]:
    """One operation from its two versions, chosen by the type of the first argument."""

    def operation(A: Any, *arguments: Any) -> Any:
        version = dense if isinstance(A, np.ndarray) else sparse
        return version(A, *arguments)

    def register(version: Callable[..., Any], for_dense: bool, options: dict[str, Any]) -> None:
        from numba import types
        from numba.extending import overload

        @overload(operation, jit_options={**options, "forceinline": True}, strict=False)
        def choose(*argument_types: Any) -> Any:
            is_dense = isinstance(argument_types[0], types.Array)
            return version if is_dense == for_dense else None

    extension(lambda: register(dense, True, VECTOR))
    extension(lambda: register(sparse, False, sparse_options))
    return operation


def _dense_dot(A: Any, i: int, x: np.ndarray) -> Any:
    total = x.dtype.type(0)
    for j in range(A.shape[1]):
        total += A[i, j] * x[j]
    return total


def _sparse_dot(A: Any, i: int, x: np.ndarray) -> Any:
    first = np.uint64(A.indptr[i])
    last = np.uint64(A.indptr[i + 1])
    total = other = x.dtype.type(0)
    if last - first >= _LEAST_ENTRIES_FOR_TWO_SUMS:
        # Two sums, since one would wait on each addition in turn.
        while first + _ONE < last:
            total += A.data[first] * x[A.indices[first]]
            other += A.data[first + _ONE] * x[A.indices[first + _ONE]]
            first += _ONE + _ONE
        total += other
    for k in range(first, last):
        total += A.data[k] * x[A.indices[k]]
    return total


def _dense_dot_pair(A: Any, i: int, x: np.ndarray, d: np.ndarray) -> Any:
    with_x = with_d = x.dtype.type(0)
    size = abs2(with_x)
    for j in range(A.shape[1]):
        with_x += A[i, j] * x[j]
        with_d += A[i, j] * d[j]
        size += abs2(A[i, j])
    return with_x, with_d, size


def _sparse_dot_pair(A: Any, i: int, x: np.ndarray, d: np.ndarray) -> Any:
    with_x = with_d = x.dtype.type(0)
    size = abs2(with_x)
    for k in range(np.uint64(A.indptr[i]), np.uint64(A.indptr[i + 1])):
        with_x += A.data[k] * x[A.indices[k]]
        with_d += A.data[k] * d[A.indices[k]]
        size += abs2(A.data[k])
    return with_x, with_d, size


def _dense_add(A: Any, i: int, y: Any, d: np.ndarray) -> None:
    for j in range(A.shape[1]):
        d[j] += y * np.conj(A[i, j])


def _sparse_add(A: Any, i: int, y: Any, d: np.ndarray) -> None:
    for k in range(np.uint64(A.indptr[i]), np.uint64(A.indptr[i + 1])):
        d[A.indices[k]] += y * np.conj(A.data[k])


def _dense_dot4(A: Any, i: Any, x: np.ndarray, n: int) -> Any:
    t0 = t1 = t2 = t3 = x.dtype.type(0)
    for j in range(n):
        t0 += A[i[0], j] * x[j]
        t1 += A[i[1], j] * x[j]
        t2 += A[i[2], j] * x[j]
        t3 += A[i[3], j] * x[j]
    return t0, t1, t2, t3


def _dense_add4(A: Any, i: Any, y: Any, d: np.ndarray) -> None:
    for j in range(A.shape[1]):
        first = y[0] * np.conj(A[i[0], j]) + y[1] * np.conj(A[i[1], j])
        d[j] += first + (y[2] * np.conj(A[i[2], j]) + y[3] * np.conj(A[i[3], j]))


def _dense_add_squares(A: Any, i: int, sums: np.ndarray) -> float:
    total = 0.0
    for j in range(A.shape[1]):
        square = abs2(A[i, j] * 1.0)
        total += square
        sums[j] += square
    return total


def _sparse_add_squares(A: Any, i: int, sums: np.ndarray) -> float:
    total = 0.0
    for k in range(np.uint64(A.indptr[i]), np.uint64(A.indptr[i + 1])):
        square = abs2(A.data[k] * 1.0)
        total += square
        sums[A.indices[k]] += square
    return total


def _sparse_collect(A: Any, i: int, d: np.ndarray, columns: np.ndarray, values: np.ndarray, count: int) -> int:
    for k in range(np.uint64(A.indptr[i]), np.uint64(A.indptr[i + 1])):
        j = A.indices[k]
        columns[np.uint64(count)] = j
        values[np.uint64(count)] = d[j]
        d[j] = 0
        count += 1
    return count


def _sparse_fetch(A: Any, i: int) -> None:
    prefetch(A.indices, A.indptr[i])
    prefetch(A.data, A.indptr[i])


dot = by_storage(_dense_dot, _sparse_dot)
"""dot(A, i, x) is row i of Ax."""

dot_pair = by_storage(_dense_dot_pair, _sparse_dot_pair)
"""dot_pair(A, i, x, d) is row i of Ax and of Ad, and the squared norm of the row."""

add = by_storage(_dense_add, _sparse_add)
"""add(A, i, y, d) adds y times the conjugate of row i to d."""

grouped = by_storage(lambda A, count: count - count % 4, lambda A, count: 0)
"""grouped(A, count) is how many of `count` rows to take four at a time. Dense rows then share loads of x and d."""

# Sparse rows are never grouped, so the sparse versions of these two are compiled and never run.
dot4 = by_storage(_dense_dot4, lambda A, i, x, n: (x[0], x[0], x[0], x[0]))
"""dot4(A, i, x, n) is `dot` for four grouped rows, over their first n columns."""

add4 = by_storage(_dense_add4, lambda A, i, y, d: None)
"""add4(A, i, y, d) is `add` for four grouped rows."""

add_squares = by_storage(_dense_add_squares, _sparse_add_squares)
"""add_squares(A, i, sums) adds the squared moduli of row i to `sums`, and returns their total."""

fetch = by_storage(lambda A, i: None, _sparse_fetch)
"""fetch(A, i) asks for the start of a sparse row to be brought into cache."""

length = by_storage(lambda A, i: A.shape[1], lambda A, i: np.int64(A.indptr[i + 1]) - np.int64(A.indptr[i]))
"""length(A, i) is the number of entries stored in row i."""

collect = by_storage(lambda A, i, d, columns, values, count: count, _sparse_collect)
"""collect(A, i, d, columns, values, count) moves d's entries under sparse row i to a list; it returns the count."""
