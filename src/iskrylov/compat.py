"""What earlier releases promised under other names, and the adapter for solvers that write to their task.

Importing it installs the names. Nothing of ours uses them, and our own solvers are not adapted.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from iskrylov.core import notes
from iskrylov.core.result import Result
from iskrylov.core.step import Step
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
_NOTE_FOR_FIELD: dict[str, Callable[[Any], notes.Note]] = {
    "full_rank": notes.FullRank,
    "guarded": notes.Safeguard,
    "robust": notes.Robust,
    "aim": notes.InnerTolerance,
    "later_columns": notes.LaterColumns,
    "failure": notes.Failure,
}


@dataclass
class Remark(notes.Note):
    """Several notes in one. Each field stands for one of those in `toolkit.notes`."""

    passes: float = 0.0
    stage: str | None = None
    method: str | None = None
    options: dict[str, Any] | None = None
    full_rank: bool | None = None
    guarded: bool | None = None
    robust: bool | None = None
    aim: float | None = None
    later_columns: list[Step] | None = None
    failure: str | None = None
    off_clock: float = 0.0

    def then(self, steps: notes.Steps) -> notes.Steps:
        return notes.announce(steps, self)

    def enter_in(self, notebook: notes.Notebook) -> None:
        notes.Work(self.passes, self.off_clock).enter_in(notebook)
        notes.Choice(self.stage, self.method, self.options).enter_in(notebook)
        for field, note in _NOTE_FOR_FIELD.items():
            value = getattr(self, field)
            if value is not None:
                note(value).enter_in(notebook)


def _kept_in(holder: str, name: str) -> property:
    """An attribute of the task that is really one of its notebook or of its pacing."""

    def write(task: Task, value: Any) -> None:
        setattr(getattr(task, holder), name, value)

    return property(attrgetter(f"{holder}.{name}"), write)


def _noted_as(name: str, note: Callable[[Any], notes.Note]) -> property:
    """An attribute of the task, whose setting is that note."""

    def write(task: Task, value: Any) -> None:
        note(value).enter_in(task._notebook)

    return property(attrgetter(f"_notebook.{name}"), write)


class WritableTask(Task):
    """What a solver writes here goes where a note would have put it."""

    sides = property(attrgetter("right_hand_sides"))
    maxiter = _kept_in("_pacing", "iterations_left")
    method = _kept_in("_notebook", "method")
    options = _kept_in("_notebook", "options")
    stages = _kept_in("_notebook", "stages")
    guarded = _noted_as("guarded", notes.Safeguard)
    robust = _noted_as("robust", notes.Robust)
    finds_inconsistency = _noted_as("finds_inconsistency", notes.FindsInconsistency)
    full_rank = _noted_as("full_rank", notes.FullRank)

    @property
    def charged(self) -> float:
        """The passes that are waiting to be counted. None ever wait, so adding to this charges just what is added."""
        return 0.0

    @charged.setter
    def charged(self, passes: float) -> None:
        notes.Work(passes).enter_in(self._notebook)

    @property
    def pace(self) -> YieldAt:
        return self.yield_at

    @pace.setter
    def pace(self, yield_at: YieldAt) -> None:
        self._pacing.yield_at = yield_at

    @property
    def slope(self) -> float | None:
        return None if getattr(self.objective, "consistent", True) else self.normal_tolerance

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("tolerance", "slope") and value is not None:
            scale = norm(self.b) if name == "tolerance" else self.matrix.frobenius
            rtol = value / scale if scale else math.inf
            notes.InnerTolerance(min(self._notebook.inner_rtol, rtol)).enter_in(self._notebook)
        object.__setattr__(self, "normal_tolerance" if name == "slope" else name, value)

    def delegate(self, solver: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        return super().delegate(adapted(solver, {}), *arguments, **options)

    def foresee(self, X: Any) -> None:
        """It was only a hint, to make checks cheaper."""


class _Adapted:
    """It has the solver's traits."""

    def __init__(self, solver: Callable[..., Any], options: dict[str, Any]) -> None:
        self._solver = solver
        self._options = options

    def __call__(self, task: Task) -> Any:
        return self._solver(WritableTask(**vars(task)), **self._options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._solver, name)


def adapted(solver: Callable[..., Any], options: dict[str, Any]) -> Callable[[Task], Any]:
    """An outside solver as a function of a task alone, which it may write to."""
    return _Adapted(solver, options)


def _taking_pace(advance: Callable[..., Any]) -> Callable[..., Any]:
    return lambda run, yield_at=None, *, pace=None: advance(run, yield_at or pace)


for _owner, _names in _RENAMED.items():
    for _old, _new in _names.items():
        setattr(_owner, _old, property(attrgetter(_new)))
for _owner in (FamilyRun, LsqrRun):
    _owner.advance = _taking_pace(_owner.advance)  # type: ignore[method-assign]
