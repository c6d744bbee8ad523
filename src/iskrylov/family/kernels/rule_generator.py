"""The `rng` of a compiled rule: the run's own NumPy generator, with two everyday calls that numba's lacks.

This module imports numba, so it is itself imported only for a rule.
"""

import ctypes
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.datamodel import default_manager
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload_method, register_model

_SUM_TOLERANCE = 1e-4
_FLAGS_CLEARED_PER_COMPARISON = 8
_BIT_FIELDS = ("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")


class GeneratorType(types.NumPyRandomGeneratorType):
    """A type of its own, so that adding methods to it changes nothing in anyone else's compiled code."""

    def __init__(self) -> None:
        super().__init__("rng")
        self.name = "rng"


cpu_target.target_context.refresh()  # numba loads its own generator's model only when it first compiles.
GENERATOR = GeneratorType()
_NUMBAS_GENERATOR = numba.typeof(np.random.default_rng(0))
register_model(GeneratorType)(type(default_manager[_NUMBAS_GENERATOR]))


def addresses(rng: np.random.Generator) -> np.ndarray:
    """What `generator_at` needs. The caller keeps `rng` alive."""
    bits = rng.bit_generator.ctypes
    parts = [bits.state, bits.next_uint64, bits.next_uint32, bits.next_double]
    of_parts = [ctypes.cast(part, ctypes.c_void_p).value for part in parts]
    return np.array([*of_parts, id(rng)], np.uintp)


@intrinsic
def generator_at(typing_context: Any, words: Any) -> Any:
    """The generator itself, without the tens of microseconds that numba takes to unbox one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(words)(context, builder, arguments[0]).data
        *parts, parent = (builder.load(cgutils.gep(builder, data, k)) for k in range(len(_BIT_FIELDS) + 1))
        generator = context.make_helper(builder, GENERATOR)
        bits = context.make_helper(builder, default_manager[_NUMBAS_GENERATOR].get_type("bit_generator"))
        for name, part in zip(_BIT_FIELDS, parts, strict=True):
            setattr(bits, name, part)
        generator.bit_generator = bits._getvalue()
        generator.parent = builder.inttoptr(parent, generator.parent.type)
        return generator._getvalue()

    return GENERATOR(words), generate


@intrinsic
def _as_numbas(typing_context: Any, rng: Any) -> Any:
    """The same generator, under numba's own type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0]

    return _NUMBAS_GENERATOR(rng), generate


def _is_absent(argument_type: Any) -> bool:
    return argument_type is None or isinstance(argument_type, types.NoneType | types.Omitted)


@overload_method(GeneratorType, "integers", strict=False)
def _integers(
    rng: Any, low: Any, high: Any = None, size: Any = None, dtype: Any = np.int64, endpoint: Any = False
) -> Any:
    """numba's own needs both bounds."""

    def from_zero(
        rng: Any, low: Any, high: Any = None, size: Any = None, dtype: Any = np.int64, endpoint: Any = False
    ) -> Any:
        return _as_numbas(rng).integers(0, low, size, dtype, endpoint)

    def between(
        rng: Any, low: Any, high: Any = None, size: Any = None, dtype: Any = np.int64, endpoint: Any = False
    ) -> Any:
        return _as_numbas(rng).integers(low, high, size, dtype, endpoint)

    return from_zero if _is_absent(high) else between


@overload_method(GeneratorType, "choice", strict=False)
def _choice(rng: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
    def from_array(rng: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
        return a[rng.choice(len(a), size, replace, p)]

    def one(rng: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
        return rng.choice(a, 1, True, p)[0]

    def uniform(rng: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
        return _uniform_sample(_as_numbas(rng), a, size, replace)

    def weighted(rng: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
        return _weighted_sample(_as_numbas(rng), a, size, replace, p)

    if not isinstance(a, types.Integer):
        return from_array
    if _is_absent(size):
        return one
    return uniform if _is_absent(p) else weighted


# These are plain loops, since numba takes seconds to compile each of NumPy's array functions.
@numba.njit
def _weighted_sample(rng: Any, count: int, size: int, replace: bool, p: np.ndarray) -> np.ndarray:
    total = 0.0
    possible = 0
    for chance in p:
        total += chance if chance >= 0 else np.nan
        possible += chance > 0
    if len(p) != count or not abs(total - 1) < _SUM_TOLERANCE:
        raise ValueError("rng.choice needs a probability for each item, and they must sum to 1")
    if not replace and possible < size:
        raise ValueError("rng.choice has too few items to draw without replacement")

    picks = np.empty(size, np.int64)
    is_taken = np.zeros(count, np.bool_)
    for k in range(size):
        rest = rng.random() * total
        for item in range(count):
            if p[item] > 0 and not is_taken[item]:
                picks[k] = item
                rest -= p[item]
                if rest < 0:
                    break
        if not replace:
            is_taken[picks[k]] = True
            total -= p[picks[k]]
    return picks


@numba.njit
def _uniform_sample(rng: Any, count: int, size: int, replace: bool) -> np.ndarray:
    items_needed = min(1, size) if replace else size
    if count < items_needed:
        raise ValueError("rng.choice has too few items to draw from")
    # A small sample looks through its own picks for a repeat, which spares clearing a flag for every item.
    uses_flags = not replace and size * size > count // _FLAGS_CLEARED_PER_COMPARISON
    is_taken = np.zeros(count if uses_flags else 0, np.bool_)

    picks = np.empty(size, np.int64)
    k = 0
    while k < size:
        item = int(rng.random() * count)
        is_new = True
        if uses_flags:
            is_new = not is_taken[item]
            is_taken[item] = True
        elif not replace:
            for earlier in range(k):
                is_new &= picks[earlier] != item
        picks[k] = item
        if is_new:
            k += 1
    return picks
