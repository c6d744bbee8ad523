"""Compiling a row rule, and saying briefly why it cannot be."""

import linecache
import re
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from iskrylov.family.kernels.rule_loop import CHOICES, Inputs
from iskrylov.family.rule import RowRule
from iskrylov.kernels.compilation import load_numba

_KEPT = 256
_dispatchers: dict[str, Any] = {}
_entries: dict[Any, tuple[int, Any]] = {}


def compiled_entry(rule: RowRule, inputs: Inputs) -> tuple[int, Any]:
    """The address of a function from a pointer to `inputs` to the count of rows chosen, and the owner of its code."""
    options = tuple(_frozen(vars(rule)[name]) for name in rule.__signature__.parameters)
    storage = type(inputs.A), inputs.b.dtype, getattr(inputs.A, "indices", inputs.b).dtype
    key = rule.__token__, storage, *map(_identity, options)
    if key not in _entries:
        for kept in (_entries, _dispatchers):
            if len(kept) >= _KEPT:
                kept.clear()
        _entries[key] = _compile(rule, inputs, options)
    return _entries[key]


def _frozen(value: Any) -> Any:
    """An option as it is now. Its value is compiled in."""
    return np.array(value) if isinstance(value, list | np.ndarray) else value


def _identity(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    return tuple(map(_identity, value)) if isinstance(value, tuple) else (type(value), repr(value))


def _compile(rule: RowRule, inputs: Inputs, options: tuple[Any, ...]) -> tuple[int, Any]:
    numba = load_numba()
    from iskrylov.family.kernels.rule_state import GENERATOR, State, are_rows, generator_at, keep, loader

    if rule.__token__ not in _dispatchers:
        _dispatchers[rule.__token__] = numba.njit(boundscheck=True, error_model="numpy", forceinline=True)(
            _positional(rule._function)
        )
    choose, kind = _dispatchers[rule.__token__], numba.typeof(inputs)
    x, residual, row_norms = map(
        numba.typeof, (inputs.x, inputs.residual if rule._reads_residual else None, inputs.row_norms)
    )
    state = numba.types.NamedTuple([x, residual, row_norms, GENERATOR, numba.int64, kind], State)
    try:
        takes = state, *map(numba.typeof, options)
        choose.compile(takes)
    except Exception as error:
        raise _refusal(rule, error) from None
    gives = choose.overloads[takes].signature.return_type
    if not are_rows(gives):
        code = rule._function.__code__
        raise TypeError(
            f"the rule {code.co_name} ({Path(code.co_filename).name}, line {code.co_firstlineno}) must return "
            f"a row number or an array of them, not {gives}"
        )
    load, whole = loader(kind), True if rule._reads_residual else None

    @numba.njit(forceinline=True)
    def shown(residual: np.ndarray) -> Any:
        return None if whole is None else residual

    @numba.njit(numba.int64(numba.types.voidptr), no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def entry(pointer: Any) -> int:
        given = load(pointer)
        rng = generator_at(given.generator)
        return keep(
            choose(State(given.x, shown(given.residual), given.row_norms, rng, given.counts[CHOICES], given), *options),
            given,
        )

    (result,) = entry.overloads.values()
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name), entry


def _positional(function: FunctionType) -> FunctionType:
    """The same function with no keyword-only parameters, which numba cannot pass."""
    code = function.__code__
    code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    return FunctionType(code, function.__globals__, function.__name__, None, function.__closure__)


def _refusal(rule: RowRule, error: Exception) -> TypeError:
    code, text = rule._function.__code__, re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    file, lines = Path(code.co_filename).name, {line for *_, line in code.co_lines()}
    found = map(int, re.findall(rf"{re.escape(file)}(?:\", line | \(|:)(\d+)", text))
    line = next((line for line in found if line in lines), code.co_firstlineno)
    source = linecache.getline(code.co_filename, line).strip()
    reason = next((part.strip() for part in text.splitlines() if part.strip() and "Failed in" not in part), "")
    if not rule._reads_residual and "residual" in code.co_names:
        reason = "it reads state.residual, so it needs @iskrylov.row_rule(residual=True)"
    elif "setitem" in reason and "readonly" in text:
        reason = "the state is read-only"
    return TypeError(
        f"the rule {code.co_name} cannot be compiled, at {file}, line {line}{f' ({source:.80})' if source else ''}: "
        f"{reason:.160}. To run it as Python, pass compile=False to row_rule"
    )
