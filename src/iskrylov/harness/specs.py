"""What a study file says, once it is checked."""

import math
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, TypeVar

import msgspec

_Kind = TypeVar("_Kind")
_Count = Annotated[int, msgspec.Meta(ge=1)]
_Size = Annotated[float, msgspec.Meta(ge=0, le=1e300)]
_Budget = Annotated[float, msgspec.Meta(gt=0, le=1e300)]


def converted(value: Any, kind: type[_Kind]) -> _Kind:
    """A fault is a ValueError, which msgspec's own is not in its older releases."""
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from error


class Stop(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """When a trial ends: on the true error if `rse` is given, and otherwise on the residual."""

    rse: _Size | None = None
    rtol: _Size | None = None
    maxiter: _Count | None = None
    least_squares: bool = False
    seconds: _Budget | None = None
    passes: _Budget | None = None

    @property
    def fixed_length(self) -> bool:
        """Whether the trial has no goal, and simply runs for `maxiter` iterations or for its budget."""
        return self.rse == 0 or self.rtol == 0

    def overridden(self, own: dict[str, Any]) -> "Stop":
        """With these keys changed, and checked. A new goal replaces the old one."""
        kept = msgspec.structs.asdict(self) | ({"rse": None, "rtol": None} if own.keys() & {"rse", "rtol"} else {})
        stop = converted(kept | own, Stop)
        if stop.rse is not None and stop.rtol is not None:
            raise ValueError("stop takes rse or rtol, not both")
        if stop.rse == 0 and not (stop.maxiter or stop.seconds or stop.passes):
            raise ValueError("rse = 0 runs for a fixed length, so it needs maxiter, seconds or passes")
        return stop


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The top level of a study file."""

    name: str
    title: str = ""
    description: str = ""
    seed: Annotated[int, msgspec.Meta(ge=0)] = 0
    trials: _Count = 5
    repeats: _Count = 1
    threads: _Count = 1
    time_limit: Annotated[float, msgspec.Meta(gt=0)] = math.inf
    traces: bool = True
    baseline: str = ""
    x_axis: Literal["auto", "linear", "log"] = "auto"


@dataclass(frozen=True)
class SolverSpec:
    """One solver with its options. `plugin` is a name or the function itself."""

    label: str
    plugin: Any
    options: dict[str, Any]
    stop: dict[str, Any] = field(default_factory=dict)
    """What it changes of each problem's."""


@dataclass(frozen=True)
class ProblemSpec:
    """One matrix, and how to make and solve its systems."""

    label: str
    plugin: Any
    options: dict[str, Any]
    stop: Stop
    rhs: str
    noise: float
    form: str
    published: dict[str, float]
    solver_options: dict[str, dict[str, Any]]
    truth: str = "pseudoinverse"
    corrupted: float = 0.0
    objective: Any = None
    """As the study names it. With None it is the problem's own, or else that of `solve` or `lstsq`."""

    @property
    def system(self) -> tuple[Any, ...]:
        """All that decides a trial's system and its truth, but for the matrix."""
        return self.rhs, self.noise, self.form, self.truth, self.corrupted, self.objective, self.stop.least_squares

    def adapt(self, solver: SolverSpec) -> SolverSpec:
        """The solver with this problem's own options for it."""
        return replace(solver, options={**solver.options, **self.solver_options.get(solver.label, {})})


@dataclass(frozen=True)
class Study:
    """A checked study, with every sweep written out."""

    settings: Settings
    problems: list[ProblemSpec]
    solvers: list[SolverSpec]
    text: str
    metrics: dict[str, Any] = field(default_factory=dict)
    """Each one's registered name or function, by its name in the results."""
