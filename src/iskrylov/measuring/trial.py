"""A trial: one method, one problem and one seed, which can be run afresh any number of times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iskrylov.core.clock import Stopwatch
from iskrylov.core.limits import Limit
from iskrylov.core.loop import Run
from iskrylov.core.method import Method
from iskrylov.core.objective import Goal
from iskrylov.core.posed import PosedProblem
from iskrylov.core.stopping import StoppingRule
from iskrylov.measuring.budget import Budget
from iskrylov.measuring.measures import Measure


class ReadyProblem(NamedTuple):
    """A problem that has been posed already, and the seconds that this took."""

    problem: PosedProblem
    seconds: float


@dataclass
class Trial:
    """All that decides a run.

    Attributes:
        pose: Makes the solver's problem anew, so that each run pays for its own set-up.
        goal: What the solver is told of the goal. Under `rse` its tolerances are 0.
        before_run: Is told whether the run that is about to start is a "timed" one or a part of the "search", and is
            shown its problem.
        ready: A problem for the first run to use, which spares a short call the time of posing it twice.
    """

    method: Method
    pose: Callable[[], PosedProblem]
    measure: Measure
    goal: Goal
    rng: np.random.Generator
    maxiter: int | None
    budget: Budget
    rules: Sequence[StoppingRule]
    before_run: Callable[[str, PosedProblem], None]
    ready: ReadyProblem | None
    stopwatch: type[Stopwatch]

    def __post_init__(self) -> None:
        self._first_state = self.rng.bit_generator.state

    @property
    def limit(self) -> Limit:
        """A budget takes the place of the default limit."""
        if self.maxiter is None and self.budget.is_limited:
            return Limit()
        return Limit.of(self.maxiter, self.measure.problem.shape)

    def new_run(self, purpose: str, limit: Limit) -> Run:
        """The same run again, started from the same seed."""
        self.rng.bit_generator.state = self._first_state
        ready = self.ready
        self.ready = None
        clock = self.stopwatch(ready.seconds if ready else 0.0)
        with clock:
            problem = ready.problem if ready else self.pose()
            run = Run(self.method, problem, self.goal, self.rng, clock)
        self.before_run(purpose, problem)
        run.start(problem.x0, limit.iterations_left(0, 0.0))
        return run
