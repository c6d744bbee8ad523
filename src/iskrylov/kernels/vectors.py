"""Vector arithmetic. Inner products conjugate their first argument."""

import math
from typing import Any

import numpy as np

from iskrylov.kernels.compilation import inlined, intrinsic

_MOST_ENTRIES_FOR_BLAS = 8192
"""BLAS would share a longer sum among its threads, and their number would then change a result."""
_LEAST_SAFE_SUM = 1e-280
_MOST_SAFE_SUM = 1e280


@intrinsic(in_python=lambda array, index: None)
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """prefetch(v, j) hints that v[j] will soon be read. An index out of range is harmless."""
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(data, [context.cast(builder, arguments[1], index, types.intp)])
        pointer = cgutils.voidptr_t
        int32 = cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, int32, int32, int32])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        for_reading = int32(0)
        into_every_level = int32(3)
        as_data = int32(1)
        builder.call(hint, [builder.bitcast(address, pointer), for_reading, into_every_level, as_data])

    return types.none(array, index), generate


@inlined
def abs2(value: Any) -> Any:
    return (value * np.conj(value)).real


@inlined
def norm2(v: np.ndarray, n: int) -> float:
    """The squared norm of the first n entries."""
    total = abs2(v.dtype.type(0))
    for j in range(n):
        total += abs2(v[j])
    return np.float64(total)


@inlined
def inner(u: np.ndarray, v: np.ndarray, n: int) -> Any:
    total = u.dtype.type(0)
    for j in range(n):
        total += np.conj(u[j]) * v[j]
    return total


@inlined
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@inlined
def clear(v: np.ndarray) -> None:
    for j in range(len(v)):
        v[j] = 0


def is_safe_sum(total: float) -> bool:
    """Whether a sum of squares is so far inside the range of a double that no term of weight has been lost."""
    return _LEAST_SAFE_SUM < total < _MOST_SAFE_SUM


def norm(v: np.ndarray) -> float:
    """The 2-norm, summed in double precision, safe from overflow and underflow. It needs nothing compiled."""
    if v.dtype.char not in "dD":
        v = v.astype(np.promote_types(v.dtype, np.float64))
    if v.size <= _MOST_ENTRIES_FOR_BLAS:
        total = float(np.vdot(v, v).real)
    else:
        parts = np.ravel(v).view(np.float64)
        total = float(np.einsum("i,i", parts, parts))
    if is_safe_sum(total):
        return math.sqrt(total)
    if total == 0 and not np.count_nonzero(v):
        return 0.0
    with np.errstate(all="ignore"):
        sizes = abs(v)
        largest = float(sizes.max(initial=0))
        if not 0 < largest < math.inf:
            return largest
        return largest * math.sqrt(np.square(sizes / largest).sum())
