"""The state as a compiled rule sees it. This module imports numba, so it is itself imported only for a rule."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic, overload, overload_method

from iskrylov.family.kernels.rule_loop import CHOICES, OUTSIDE, READS, TOO_MANY, Inputs
from iskrylov.kernels.rows import dot


class CompiledState(NamedTuple):
    """The twin of `iskrylov.State`. `residual` is None unless the rule asked for it."""

    x: np.ndarray
    residual: Any
    row_norms: np.ndarray
    rng: Any
    iteration: int
    inputs_: Inputs


def loader(kind: Any) -> Any:
    """A compiled function from a pointer to the value of this type that it points to."""

    @intrinsic
    def load(typing_context: Any, pointer: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(builder.bitcast(arguments[0], context.get_value_type(kind).as_pointer()))

        return kind(pointer), generate

    return load


@overload_method(types.BaseNamedTuple, "random_row", strict=False)
def _random_row(state: Any) -> Any:
    def draw(state: Any) -> int:
        inputs = state.inputs_
        row = int(state.rng.random() * len(inputs.thresholds))
        return row if state.rng.random() < inputs.thresholds[row] else inputs.aliases[row]

    return draw if state.instance_class is CompiledState else None


@overload_method(types.BaseNamedTuple, "residual_of", strict=False)
def _residual_of(state: Any, rows: Any) -> Any:
    def of_one(state: Any, rows: Any) -> Any:
        inputs = state.inputs_
        row = np.int64(rows)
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

    if state.instance_class is not CompiledState or not are_rows(rows):
        return None
    return of_one if isinstance(rows, types.Integer) else of_several


def are_rows(kind: Any) -> bool:
    """Whether this numba type is an integer, or a flat sequence of them."""
    if isinstance(kind, types.List | types.UniTuple) or (isinstance(kind, types.Array) and kind.ndim == 1):
        kind = kind.dtype
    return isinstance(kind, types.Integer)


def store_choice(rows: Any, inputs: Inputs) -> int:
    """In compiled code: check a choice and store it. Return the number of rows, OUTSIDE or TOO_MANY."""
    raise TypeError("store_choice runs only in compiled code")


@overload(store_choice, strict=False, jit_options={"forceinline": True})
def _store_choice(rows: Any, inputs: Any) -> Any:
    def one(rows: Any, inputs: Any) -> int:
        return store_choice((rows,), inputs)

    def several(rows: Any, inputs: Any) -> int:
        if len(rows) > len(inputs.chosen):
            return TOO_MANY
        for k in range(len(rows)):
            if not 0 <= rows[k] < len(inputs.b):
                return OUTSIDE
            inputs.chosen[k] = rows[k]
        return len(rows)

    return one if isinstance(rows, types.Integer) else several
