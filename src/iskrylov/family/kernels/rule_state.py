"""The state as a compiled rule sees it. This module imports numba, so it is itself imported only for a rule."""

import ctypes
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.datamodel import default_manager
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload, overload_method, register_model

from iskrylov.family.kernels.rule_loop import CHOICES, READS, Inputs
from iskrylov.kernels.rows import dot

OUTSIDE, TOO_MANY = -1, -2
"""Why a choice was unusable."""


class State(NamedTuple):
    """The twin of `iskrylov.State`. `residual` is None unless the rule asked for it."""

    x: np.ndarray
    residual: Any
    row_norms: np.ndarray
    rng: Any
    iteration: int
    inputs_: Inputs


class GeneratorType(types.NumPyRandomGeneratorType):
    """numba's generator, with two everyday calls that it lacks."""

    def __init__(self) -> None:
        super().__init__("rng")
        self.name = "rng"


cpu_target.target_context.refresh()  # numba loads its own generator's model only when it first compiles.
GENERATOR, _PLAIN = GeneratorType(), numba.typeof(np.random.default_rng(0))
register_model(GeneratorType)(type(default_manager[_PLAIN]))
_BIT_FIELDS = ("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")


def addresses(rng: np.random.Generator) -> np.ndarray:
    """What `generator_at` needs. The caller keeps `rng` alive."""
    bits = rng.bit_generator.ctypes
    parts = bits.state, bits.next_uint64, bits.next_uint32, bits.next_double
    return np.array([*(ctypes.cast(part, ctypes.c_void_p).value for part in parts), id(rng)], np.uintp)


@intrinsic
def generator_at(typing_context: Any, words: Any) -> Any:
    """The generator itself, without the tens of microseconds that numba takes to unbox one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(words)(context, builder, arguments[0]).data
        *parts, parent = (builder.load(cgutils.gep(builder, data, k)) for k in range(len(_BIT_FIELDS) + 1))
        generator = context.make_helper(builder, GENERATOR)
        bits = context.make_helper(builder, default_manager[_PLAIN].get_type("bit_generator"))
        for name, part in zip(_BIT_FIELDS, parts, strict=True):
            setattr(bits, name, part)
        generator.bit_generator = bits._getvalue()
        generator.parent = builder.inttoptr(parent, generator.parent.type)
        return generator._getvalue()

    return GENERATOR(words), generate


@intrinsic
def _plain(typing_context: Any, rng: Any) -> Any:
    return _PLAIN(rng), lambda context, builder, signature, arguments: arguments[0]


def loader(kind: Any) -> Any:
    """A compiled function from a pointer to the value of this type that it points to."""

    @intrinsic
    def load(typing_context: Any, pointer: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(builder.bitcast(arguments[0], context.get_value_type(kind).as_pointer()))

        return kind(pointer), generate

    return load


def _absent(value: Any) -> bool:
    return value is None or isinstance(value, types.NoneType | types.Omitted)


@overload_method(GeneratorType, "integers", strict=False)
def _integers(
    rng: Any, low: Any, high: Any = None, size: Any = None, dtype: Any = np.int64, endpoint: Any = False
) -> Any:
    if _absent(high):
        return lambda rng, low, high=None, size=None, dtype=np.int64, endpoint=False: _plain(rng).integers(
            0, low, size, dtype, endpoint
        )
    return lambda rng, low, high=None, size=None, dtype=np.int64, endpoint=False: _plain(rng).integers(
        low, high, size, dtype, endpoint
    )


# Plain loops, since numba takes seconds to compile each of NumPy's array functions.
@numba.njit
def _weighted(rng: Any, count: int, size: int, replace: bool, p: np.ndarray) -> np.ndarray:
    total, possible = 0.0, 0
    for chance in p:
        total += chance if chance >= 0 else np.nan
        possible += chance > 0
    if len(p) != count or not abs(total - 1) < 1e-4:
        raise ValueError("rng.choice needs a probability for each item, and they must sum to 1")
    if not replace and possible < size:
        raise ValueError("rng.choice has too few items to draw without replacement")
    picks, taken = np.empty(size, np.int64), np.zeros(count, np.bool_)
    for k in range(size):
        rest = rng.random() * total
        for item in range(count):
            if p[item] > 0 and not taken[item]:
                picks[k], rest = item, rest - p[item]
                if rest < 0:
                    break
        if not replace:
            taken[picks[k]], total = True, total - p[picks[k]]
    return picks


@numba.njit
def _uniform(rng: Any, count: int, size: int, replace: bool) -> np.ndarray:
    if count < (min(1, size) if replace else size):
        raise ValueError("rng.choice has too few items to draw from")
    picks = np.empty(size, np.int64)
    # A small sample looks through its own picks for a repeat, which spares clearing a flag for every item.
    taken = np.zeros(count if not replace and size * size > count // 8 else 0, np.bool_)
    k = 0
    while k < size:
        item, fresh = int(rng.random() * count), True
        if len(taken):
            fresh, taken[item] = not taken[item], True
        elif not replace:
            for earlier in range(k):
                fresh &= picks[earlier] != item
        picks[k] = item
        k += fresh
    return picks


@overload_method(GeneratorType, "choice", strict=False)
def _choice(rng: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
    if not isinstance(a, types.Integer):
        return lambda rng, a, size=None, replace=True, p=None: a[rng.choice(len(a), size, replace, p)]
    if _absent(size):
        return lambda rng, a, size=None, replace=True, p=None: rng.choice(a, 1, True, p)[0]
    if _absent(p):
        return lambda rng, a, size=None, replace=True, p=None: _uniform(_plain(rng), a, size, replace)
    return lambda rng, a, size=None, replace=True, p=None: _weighted(_plain(rng), a, size, replace, p)


@overload_method(types.BaseNamedTuple, "random_row", strict=False)
def _random_row(state: Any) -> Any:
    def draw(state: Any) -> int:
        inputs = state.inputs_
        row = int(state.rng.random() * len(inputs.thresholds))
        return row if state.rng.random() < inputs.thresholds[row] else inputs.aliases[row]

    return draw if state.instance_class is State else None


@overload_method(types.BaseNamedTuple, "residual_of", strict=False)
def _residual_of(state: Any, rows: Any) -> Any:
    def of_one(state: Any, rows: Any) -> Any:
        inputs, row = state.inputs_, np.int64(rows)
        if not 0 <= row < len(inputs.b):
            raise ValueError("state.residual_of was given a row outside A")
        inputs.counts[READS] += 1
        inputs.read_in[row] = inputs.counts[CHOICES]
        return inputs.b[row] - dot(inputs.A, row, inputs.x)

    def of_several(state: Any, rows: Any) -> np.ndarray:
        out = np.empty(len(rows), state.x.dtype)
        for k in range(len(rows)):
            out[k] = state.residual_of(rows[k])
        return out

    if state.instance_class is not State or not are_rows(rows):
        return None
    return of_one if isinstance(rows, types.Integer) else of_several


def are_rows(kind: Any) -> bool:
    """Whether this numba type is an integer, or a flat sequence of them."""
    if isinstance(kind, types.List | types.UniTuple) or (isinstance(kind, types.Array) and kind.ndim == 1):
        kind = kind.dtype
    return isinstance(kind, types.Integer)


def keep(rows: Any, inputs: Inputs) -> int:
    """In compiled code: check a choice and store it. Return the number of rows, OUTSIDE or TOO_MANY."""
    raise TypeError("keep runs only in compiled code")


@overload(keep, strict=False, jit_options={"forceinline": True})
def _keep(rows: Any, inputs: Any) -> Any:
    def several(rows: Any, inputs: Any) -> int:
        if len(rows) > len(inputs.chosen):
            return TOO_MANY
        for k in range(len(rows)):
            if not 0 <= rows[k] < len(inputs.b):
                return OUTSIDE
            inputs.chosen[k] = rows[k]
        return len(rows)

    return (lambda rows, inputs: keep((rows,), inputs)) if isinstance(rows, types.Integer) else several
