"""Kaczmarz's step, on one row or on a list of them.

On short sparse rows the time goes to waiting: for each addition in turn, and after the branch at a row's end.
"""

from typing import Any

import numpy as np

from iskrylov.kernels.compilation import SCALAR, inlined, intrinsic, kernel
from iskrylov.kernels.rows import add, by_storage, dot
from iskrylov.kernels.vectors import abs2, prefetch

_PLAIN, _TWO_SUMS, _FETCHING = range(3)
_ONE, _LONG_ROW = np.uint64(1), 48
_BEYOND_CACHE, _AHEAD = 2**16, np.uint64(24)
"""An x of this many entries is fetched this many of A's entries before it is needed."""
# An addition is ready sooner than a fused multiply-add.
_UNFUSED = {**SCALAR, "fastmath": False}


@intrinsic
def _unseen(typing_context: Any, index: Any) -> Any:
    """The same integer, at no cost, by way of an empty instruction that the compiler cannot see through."""
    from llvmlite import ir

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        return builder.asm(ir.FunctionType(kind, [kind]), "", "=r,0", arguments, False)

    return index(index), generate


@inlined
def _after(k: np.uint64) -> np.uint64:
    """k + 1. A loop that the compiler can count is unrolled, and then misses more branches on short rows."""
    return _unseen(k + _ONE)


def _dense_step(A: Any, place: Any, target: Any, weight: float, x: np.ndarray, way: int) -> Any:
    gap = target - dot(A, place[0], x)
    add(A, place[0], x.dtype.type(gap * weight), x)
    return gap


def _sparse_step(A: Any, place: Any, target: Any, weight: float, x: np.ndarray, way: int) -> Any:
    i, first, end = place
    gap, k = target, first
    if way == _TWO_SUMS:
        gap, k = gap - dot(A, i, x), end
    while k < end:
        if way == _FETCHING:
            prefetch(x, A.indices[min(k + _AHEAD, np.uint64(len(A.indices)) - _ONE)])
        gap -= A.data[k] * x[A.indices[k]]
        k = _after(k)
    move, k = x.dtype.type(gap * weight), first
    while k < end:
        x[A.indices[k]] += move * np.conj(A.data[k])
        k = _after(k)
    return gap


def _sparse_way(A: Any, n: int, rows: np.ndarray) -> int:
    if n >= _BEYOND_CACHE and len(rows) > 1 and rows[1] == rows[0] + 1:
        return _FETCHING
    return _TWO_SUMS if len(A.data) >= _LONG_ROW * len(A.indptr) else _PLAIN


_way = by_storage(lambda A, n, rows: _PLAIN, _sparse_way)
_step = by_storage(_dense_step, _sparse_step, _UNFUSED)
_place = by_storage(
    lambda A, i: (np.int64(i),),
    lambda A, i: (np.int64(i), np.uint64(A.indptr[np.uint64(i)]), np.uint64(A.indptr[np.uint64(i) + _ONE])),
)


@inlined
def project_row(A: Any, i: Any, target: Any, weight: float, x: np.ndarray) -> Any:
    """Add weight·r times the conjugate of row i to x, and return r = target − aᵢx."""
    return _step(A, _place(A, i), target, weight, x, _PLAIN)


@kernel
def project_rows(
    A: Any, b: np.ndarray, weights: np.ndarray, x: np.ndarray, rows: np.ndarray, room: float
) -> tuple[int, float, float]:
    """`project_row` on each, until Σ weight·|r|² reaches `room`. Return the rows taken, Σ|r|², and that sum."""
    if not len(rows):
        return 0, 0.0, 0.0
    # Each way is compiled into a loop of its own.
    way = _way(A, len(x), rows)
    if way == _FETCHING:
        return _sweep(A, b, weights, x, rows, room, _FETCHING)
    if way == _TWO_SUMS:
        return _sweep(A, b, weights, x, rows, room, _TWO_SUMS)
    return _sweep(A, b, weights, x, rows, room, _PLAIN)


@inlined
def _sweep(
    A: Any, b: np.ndarray, weights: np.ndarray, x: np.ndarray, rows: np.ndarray, room: float, way: int
) -> tuple[int, float, float]:
    taken, residual2, steps2 = 0, 0.0, 0.0
    coming, last = _place(A, rows[0]), np.uint64(len(rows) - 1)
    for k in range(len(rows)):
        # Looked up a row early, so that it is at hand after the branch.
        place, coming = coming, _place(A, rows[min(np.uint64(k) + _ONE, last)])
        i = np.uint64(place[0])
        square = abs2(1.0 * _step(A, place, b[i], weights[i], x, way))
        taken, residual2, steps2 = k + 1, residual2 + square, steps2 + square * weights[i]
        if steps2 >= room:
            break
    return taken, residual2, steps2
