"""Vector arithmetic. Inner products conjugate their first argument."""

import math
from typing import Any

import numpy as np

from iskrylov.kernels.compilation import inlined, intrinsic

_UNTHREADED = 8192
"""BLAS would share a longer sum among its threads, and their number would then change a result."""


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """prefetch(v, j) hints that v[j] will soon be read. An index out of range is harmless."""
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(data, [context.cast(builder, arguments[1], index, types.intp)])
        pointer, int32 = cgutils.voidptr_t, cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, int32, int32, int32])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(hint, [builder.bitcast(address, pointer), int32(0), int32(3), int32(1)])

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


def norm(v: np.ndarray) -> float:
    """The 2-norm, summed in double precision, safe from overflow and underflow. It needs nothing compiled."""
    if v.dtype.char not in "dD":
        v = v.astype(np.promote_types(v.dtype, np.float64))
    if v.size <= _UNTHREADED:
        total = float(np.vdot(v, v).real)
    else:
        parts = np.ravel(v).view(np.float64)
        total = float(np.einsum("i,i", parts, parts))
    if 1e-280 < total < 1e280:
        return math.sqrt(total)
    if total == 0 and not np.count_nonzero(v):
        return 0.0
    with np.errstate(all="ignore"):
        sizes = abs(v)
        largest = float(sizes.max(initial=0))
        return largest * math.sqrt(np.square(sizes / largest).sum()) if 0 < largest < math.inf else largest
