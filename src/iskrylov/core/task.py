"""What a solver reads. It is a function of a `Task` and its own options, which yields iterates or returns x."""

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from iskrylov.core.problem import Problem
from iskrylov.core.scaled_problem import ScaledProblem
from iskrylov.core.step import Remark, Step
from iskrylov.errors import NotApplicable
from iskrylov.kernels.pauses import TIME_SLICE, YieldAt
from iskrylov.matrices.base import Matrix

Function = TypeVar("Function", bound=Callable[..., Any])


def traits(**values: Any) -> Callable[[Function], Function]:
    """A decorator that sets these attributes on a solver, which the driver reads.

    Args:
        objectives: Those that it takes, by name or class. By default they are "nearest" and "least-squares".
        monotone: Its error never rises.
        minimum_norm: False if its solution need not be the nearest to x₀.
        robust: It is meant for a b that is noisy or wrong, so it is never called inconsistent or restarted, and the
            result is its own last x. It runs to the tolerance or to `maxiter`, or with no `maxiter` until x is still.
        opaque: It shows no iterates, and runs to `task.maxiter`.
        any_units: It scales the system by itself, and must pass the tests of small rows and columns.
        finds_inconsistency: It reaches least-squares solutions, and so needs no consistency check.
        unstacked: It gets a damped matrix as a `DampedMatrix`, and not written out.
        variants: For the name of an objective, another function, with its own traits, that runs in its place.
        runs_in: The name of another program that does its work. Reports mark its times, and show no passes.
    """
    return lambda solver: vars(solver).update(values) or solver


class Outcome(NamedTuple):
    """How a delegated run ended."""

    x: np.ndarray
    status: str
    residual: float
    error: float
    full_rank: bool | None


@dataclass
class Progress:
    """The driver's record of one run: its counts, what it allows next, and what the solver's remarks have said."""

    seed: Any
    robust: bool = False
    finds_inconsistency: bool = False
    stages: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    method: str | None = None
    full_rank: bool | None = None
    guarded: bool = True
    aim: float = math.inf
    later_columns: list[Step] | None = None
    failure: str = ""
    iterations: int = 0
    passes: float = 0.0
    uncounted: float = 0.0
    """Passes that no step reports, made since the last step."""
    off_clock: float = 0.0
    """Seconds that the solver has said were not the method's."""
    values: Mapping[str, float] | None = None
    """The last step's diagnostics."""
    maxiter: int = 0
    yield_at: YieldAt = YieldAt(iterations=1.0)  # noqa: RUF009
    strided: bool = False
    """Whether the solver has read `task.stride`, and so pauses only after a count of iterations."""
    iteration_passes: float = math.inf

    @cached_property
    def rng(self) -> np.random.Generator:
        """Seeding costs as much as a small direct solve, so it waits until it is needed."""
        return np.random.default_rng(self.seed)

    def hear(self, remark: Remark) -> None:
        """Take in whatever the remark says."""
        self.uncounted += remark.passes
        self.off_clock += remark.off_clock
        if remark.stage and remark.stage not in self.stages:
            self.stages.append(remark.stage)
        for name in ("method", "options", "full_rank", "guarded", "robust", "aim", "later_columns", "failure"):
            if (value := getattr(remark, name)) is not None:
                setattr(self, name, value)


@dataclass(frozen=True, eq=False)
class Task:
    """The system that a solver is given to read. It may be the user's scaled by powers of two, which the driver undoes.

    Attributes:
        matrix: A, with compiled products whatever its storage. `A` is the same as an array or a LinearOperator.
        b: The right-hand side, read-only.
        x0: The start. It is the solver's own copy, to change in place.
        objective: Which x is wanted.
        tolerance: The ‖b − Ax‖ at which the driver will stop; or for an objective of your own, its `residual`.
        normal_tolerance: For least squares, the ‖Aᴴr‖/‖r‖ at which it will stop. Otherwise 0.
        own_tolerance: False if the caller named no tolerance.
        right_hand_sides: Where b is one of several columns, it and those still to come. Otherwise None.
        solves: How many solves, past and to come, are known to share any set-up that is kept in `matrix.cache`.

    >>> def richardson(task):
    ...     x = task.x0
    ...     while True:
    ...         x += 0.25 * (task.b - task.A @ x)
    ...         yield x
    >>> iskrylov.solve([[2, 1], [1, 3]], [3, 4], method=richardson).converged
    True
    """

    matrix: Matrix
    b: np.ndarray
    x0: np.ndarray
    objective: Any
    tolerance: float
    normal_tolerance: float
    own_tolerance: bool
    right_hand_sides: np.ndarray | None
    solves: int
    _problem: ScaledProblem
    _progress: Progress
    _delegate: Callable[..., Generator[Step, None, Outcome]]

    @property
    def A(self) -> Any:
        """A read-only NumPy array or SciPy CSR array, or a LinearOperator if the entries are not in memory."""
        return self.matrix.public

    @property
    def problem(self) -> Problem:
        """A, b, x0, the objective and its `data`, together. The true x is not in it."""
        return self._problem.public

    @property
    def rng(self) -> np.random.Generator:
        """The only source of randomness to use."""
        return self._progress.rng

    @property
    def damped(self) -> bool:
        """Whether the last n rows are the damping of `lstsq`. A then has full rank, and b does not lie in its range."""
        return bool(getattr(self.objective, "damp", 0))

    @property
    def maxiter(self) -> int:
        """The iterations left in the whole run."""
        return self._progress.maxiter

    @property
    def yield_at(self) -> YieldAt:
        """When to yield next, in more detail than `stride`. Read it again after each step."""
        return self._progress.yield_at

    @property
    def stride(self) -> int:
        """How many iterations the solver may make before its next yield. Read it again after each."""
        progress, (m, n) = self._progress, self.matrix.shape
        progress.strided = True
        passes = min(progress.yield_at.rows / m, TIME_SLICE / (self.matrix.entries + m + n))
        return int(max(1, min(math.ceil(passes / progress.iteration_passes), progress.yield_at.iterations)))

    def residual(self, x: np.ndarray) -> np.ndarray:
        """b − Ax, as a new array. Unless x = 0 this makes a pass, which the driver counts."""
        if not x.any():
            return self.b.copy()
        self._progress.uncounted += 1
        return self.b - self.matrix.matvec(x)

    def delegate(self, solver: Callable[..., Any], *arguments: Any, **options: Any) -> Generator[Step, None, Outcome]:
        """`yield from task.delegate(solver, matrix, b, shown, rtol=…)` runs another solver on a related system.

        For each iterate y of that solver, the driver is shown `shown(y)`. It also takes `atol`, `least_squares` and
        `aside`. The last is the most iterations of a run that is not counted; beyond 1000, `maxiter` bounds it too.
        """
        return self._delegate(self, solver, *arguments, **options)

    def replace(self, **changes: Any) -> "Task":
        """A task of the same run with these fields changed, to hand to another solver."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **changes)
        return other

    def require_square(self, who: str) -> None:
        """Skip unless m = n."""
        m, n = self.matrix.shape
        if m != n:
            raise NotApplicable(f"{who} needs a square matrix, and A is {m}×{n}")
