"""`row_rule`: a few lines that choose rows, compiled and called from inside the compiled loop."""

import inspect
import uuid
from collections.abc import Callable
from types import FunctionType
from typing import Any, ClassVar, overload

from iskrylov.errors import flag
from iskrylov.family.sketch import AdaptiveSketch
from iskrylov.family.state import State


class RowRule(AdaptiveSketch):
    """What `row_rule` makes of a function. An instance holds the values of its options, as attributes."""

    _function: ClassVar[Any]
    _reads_residual: ClassVar[bool]
    _compiled: ClassVar[bool]
    __signature__: ClassVar[inspect.Signature]
    __token__: ClassVar[str]
    """It survives pickling, so that a worker compiles the rule once for all its trials."""

    def __init__(self, *values: Any, **options: Any) -> None:
        try:
            bound = self.__signature__.bind(*values, **options)
        except TypeError as error:
            raise TypeError(f"the rule {type(self).__name__}: {error}") from None
        bound.apply_defaults()
        vars(self).update(bound.arguments)

    def choose(self, state: State) -> Any:
        return self._function(state, **{name: vars(self)[name] for name in self.__signature__.parameters})


@overload
def row_rule(function: Callable[..., Any], /) -> type[RowRule]: ...
@overload
def row_rule(*, residual: bool = False, compile: bool = True) -> Callable[[Callable[..., Any]], type[RowRule]]: ...
def row_rule(function: Callable[..., Any] | None = None, /, *, residual: bool = False, compile: bool = True) -> Any:
    """Make a sketch of a function of the state that returns one row, or an array of rows.

    The function's other parameters are the sketch's options.

    Args:
        function: The rule.
        residual: Whether it reads `state.residual`, which then costs a pass an iteration.
        compile: False runs it as plain Python, for debugging or for code that numba cannot compile. So does
            NUMBA_DISABLE_JIT=1, which also runs our own loop as Python.

    Returns:
        A sketch, for `is-krylov`.

    >>> in_turn = iskrylov.row_rule(compile=False)(lambda state: state.iteration % 2)
    >>> iskrylov.solve([[2, 1], [1, 3]], [3, 4], method="is-krylov", sketch=in_turn).iterations
    2
    """
    reads_residual = flag("residual", residual)
    is_compiled = flag("compile", compile)

    def decorate(function: Callable[..., Any]) -> type[RowRule]:
        function = getattr(function, "py_func", function)
        if not isinstance(function, FunctionType):
            raise TypeError(f"row_rule takes a function, not {function!r}; give its settings by keyword")
        parameters = list(inspect.signature(function).parameters.values())
        if not parameters or any(one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD) for one in parameters):
            raise TypeError(f"the rule {function.__name__} must take the state, and then only named options")
        options = parameters[1:]
        for option in options:
            if hasattr(RowRule, option.name):
                raise TypeError(f"the rule {function.__name__} cannot have an option named {option.name!r}")
        members = {
            "__module__": function.__module__,
            "__qualname__": function.__qualname__,
            "__doc__": function.__doc__,
            "__signature__": inspect.Signature(options),
            "__token__": uuid.uuid4().hex,
            "_function": staticmethod(function),
            "_reads_residual": reads_residual,
            "_compiled": is_compiled,
        }
        return type(function.__name__, (RowRule,), members)

    return decorate if function is None else decorate(function)
