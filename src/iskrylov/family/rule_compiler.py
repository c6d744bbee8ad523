"""Compiling a row rule, and saying briefly why it cannot be."""

import linecache
import re
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from iskrylov.family.kernels.rule_loop import CHOICES, Inputs
from iskrylov.family.rule import RowRule
from iskrylov.kernels.compilation import load_numba

_MOST_KEPT = 256
_TERMINAL_COLOURS = re.compile(r"\x1b\[[0-9;]*m")


class CompiledRule(NamedTuple):
    """`address` is that of a function from a pointer to the `Inputs` to the count of rows chosen.

    Its code lives only as long as its `owner`.
    """

    address: int
    owner: Any


_dispatchers: dict[str, Any] = {}
_compiled: dict[Any, CompiledRule] = {}


def compile_rule(rule: RowRule, inputs: Inputs) -> CompiledRule:
    """It is compiled once for each kind of matrix, and for each value of its options."""
    options = tuple(_frozen(vars(rule)[name]) for name in rule.__signature__.parameters)
    index_type = getattr(inputs.A, "indices", inputs.b).dtype
    key = (rule.__token__, type(inputs.A), inputs.b.dtype, index_type, _as_key(options))
    if key not in _compiled:
        for kept in (_compiled, _dispatchers):
            if len(kept) >= _MOST_KEPT:
                kept.clear()
        _compiled[key] = _with_entry_point(rule, inputs, options)
    return _compiled[key]


def _frozen(value: Any) -> Any:
    """An option as it is now. Its value is compiled in."""
    return np.array(value) if isinstance(value, list | np.ndarray) else value


def _as_key(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return tuple(_as_key(part) for part in value)
    return type(value), repr(value)


def _with_entry_point(rule: RowRule, inputs: Inputs, options: tuple[Any, ...]) -> CompiledRule:
    numba = load_numba()
    from iskrylov.family.kernels.rule_generator import generator_at
    from iskrylov.family.kernels.rule_state import CompiledState, loader, store_choice

    choose = _compiled_function(rule, inputs, options)
    load = loader(numba.typeof(inputs))
    wants_residual = True if rule._reads_residual else None  # numba drops a dead branch only on a test for None.

    @numba.njit(forceinline=True)
    def if_wanted(residual: np.ndarray) -> Any:
        return None if wants_residual is None else residual

    @numba.njit(numba.int64(numba.types.voidptr), no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def entry(pointer: Any) -> int:
        given = load(pointer)
        rng = generator_at(given.generator)
        state = CompiledState(given.x, if_wanted(given.residual), given.row_norms, rng, given.counts[CHOICES], given)
        return store_choice(choose(state, *options), given)

    (result,) = entry.overloads.values()
    return CompiledRule(result.library.get_pointer_to_function(result.fndesc.llvm_func_name), entry)


def _compiled_function(rule: RowRule, inputs: Inputs, options: tuple[Any, ...]) -> Any:
    """The rule's own function. It is compiled by itself first, so that an error can be put down to its line."""
    numba = load_numba()
    from iskrylov.family.kernels.rule_generator import GENERATOR
    from iskrylov.family.kernels.rule_state import CompiledState, are_rows

    if rule.__token__ not in _dispatchers:
        jit = numba.njit(boundscheck=True, error_model="numpy", forceinline=True)
        _dispatchers[rule.__token__] = jit(_positional(rule._function))
    function = _dispatchers[rule.__token__]

    residual = inputs.residual if rule._reads_residual else None
    array_types = [numba.typeof(array) for array in (inputs.x, residual, inputs.row_norms)]
    state_type = numba.types.NamedTuple([*array_types, GENERATOR, numba.int64, numba.typeof(inputs)], CompiledState)
    try:
        argument_types = (state_type, *map(numba.typeof, options))
        function.compile(argument_types)
    except Exception as error:
        raise _refusal(rule, error) from None

    return_type = function.overloads[argument_types].signature.return_type
    if not are_rows(return_type):
        code = rule._function.__code__
        raise TypeError(
            f"the rule {code.co_name} ({Path(code.co_filename).name}, line {code.co_firstlineno}) must return "
            f"a row number or an array of them, not {return_type}"
        )
    return function


def _positional(function: FunctionType) -> FunctionType:
    """The same function with no keyword-only parameters, which numba cannot pass."""
    code = function.__code__
    code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    return FunctionType(code, function.__globals__, function.__name__, None, function.__closure__)


def _refusal(rule: RowRule, error: Exception) -> TypeError:
    """One line, in place of numba's page of them."""
    code = rule._function.__code__
    report = _TERMINAL_COLOURS.sub("", str(error))
    line = _line_at_fault(code, report)
    place = f"{Path(code.co_filename).name}, line {line}"
    source = linecache.getline(code.co_filename, line).strip()
    if source:
        place += f" ({source:.80})"
    return TypeError(
        f"the rule {code.co_name} cannot be compiled, at {place}: {_reason(rule, report):.160}. "
        "To run it as Python, pass compile=False to row_rule"
    )


def _line_at_fault(code: CodeType, report: str) -> int:
    """The first of the rule's own lines that numba mentions, in any of the three ways that it writes a place."""
    own_lines = {line for _, _, line in code.co_lines()}
    file = re.escape(Path(code.co_filename).name)
    for number in re.findall(rf"{file}(?:\", line | \(|:)(\d+)", report):
        if int(number) in own_lines:
            return int(number)
    return code.co_firstlineno


def _reason(rule: RowRule, report: str) -> str:
    if not rule._reads_residual and "residual" in rule._function.__code__.co_names:
        return "it reads state.residual, so it needs @iskrylov.row_rule(residual=True)"
    lines = [line.strip() for line in report.splitlines() if line.strip() and "Failed in" not in line]
    first_line = lines[0] if lines else ""
    if "setitem" in first_line and "readonly" in report:
        return "the state is read-only"
    return first_line
