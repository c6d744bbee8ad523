"""What earlier releases promised under other names, and the adapter for solvers that write to their task.

Importing it installs the names. Nothing of ours uses them.
"""

import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any

from iskrylov.core.result import Result
from iskrylov.core.task import Task
from iskrylov.family.run import FamilyRun
from iskrylov.kernels.pauses import YieldAt
from iskrylov.kernels.vectors import norm
from iskrylov.linalg.lsqr import LsqrRun
from iskrylov.matrices.balance import Balance
from iskrylov.matrices.base import Matrix

Pace = YieldAt

_RENAMED: dict[type, dict[str, str]] = {
    Matrix: {"kept": "cache"},
    Balance: {"even": "well_scaled", "wild": "badly_scaled", "WILD": "BADLY_SCALED"},
    Result: {"refereed": "from_lsqr"},
}
_IN_PROGRESS = {"pace": "yield_at", "charged": "uncounted"} | {
    name: name
    for name in ("maxiter", "guarded", "robust", "finds_inconsistency", "method", "options", "stages", "full_rank")
}


class WritableTask(Task):
    """What a solver writes here goes where a `Remark` would have put it."""

    sides = property(attrgetter("right_hand_sides"))

    @property
    def slope(self) -> float | None:
        return None if getattr(self.objective, "consistent", True) else self.normal_tolerance

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("tolerance", "slope") and value is not None:
            scale = norm(self.b) if name == "tolerance" else self.matrix.frobenius
            self._progress.aim = min(self._progress.aim, value / scale if scale else math.inf)
        object.__setattr__(self, "normal_tolerance" if name == "slope" else name, value)

    def delegate(self, solver: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        return super().delegate(bind(solver, {}), *arguments, **options)

    def foresee(self, X: Any) -> None:
        """It was only a hint, to make checks cheaper."""


class _Adapted:
    """It has the solver's traits."""

    def __init__(self, solver: Callable[..., Any], options: dict[str, Any]) -> None:
        self._solver, self._options = solver, options

    def __call__(self, task: Task) -> Any:
        return self._solver(WritableTask(**vars(task)), **self._options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._solver, name)


def bind(solver: Callable[..., Any], options: dict[str, Any]) -> Callable[[Task], Any]:
    """The solver as a function of a task alone. Anyone's but ours may write to that task."""
    ours = (getattr(solver, "__module__", None) or "").startswith("iskrylov.solvers.")
    return partial(solver, **options) if ours else _Adapted(solver, options)


def _in_progress(name: str) -> property:
    return property(attrgetter(f"_progress.{name}"), lambda task, value: setattr(task._progress, name, value))


def _taking_pace(advance: Callable[..., Any]) -> Callable[..., Any]:
    return lambda run, yield_at=None, *, pace=None: advance(run, yield_at or pace)


for _owner, _names in _RENAMED.items():
    for _old, _new in _names.items():
        setattr(_owner, _old, property(attrgetter(_new)))
for _old, _new in _IN_PROGRESS.items():
    setattr(WritableTask, _old, _in_progress(_new))
for _owner in (FamilyRun, LsqrRun):
    _owner.advance = _taking_pace(_owner.advance)  # type: ignore[method-assign]
