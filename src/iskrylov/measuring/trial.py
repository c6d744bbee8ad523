"""A trial: one method, one problem and one seed, which can be run afresh any number of times."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from iskrylov.core.clock import ProcessorStopwatch
from iskrylov.core.limits import Limit
from iskrylov.core.loop import Run
from iskrylov.core.method import Method
from iskrylov.core.objective import Goal
from iskrylov.core.posed import PosedProblem
from iskrylov.core.stopping import StoppingRule
from iskrylov.measuring.budget import Budget
from iskrylov.measuring.measures import Measure


@dataclass(frozen=True)
class Trial:
    """All that decides a run.

    Attributes:
        pose: Makes the solver's problem anew, so that each run pays for its own set-up. The measure has another.
        goal: What the solver is told of the goal. Under `rse` its tolerances are 0.
        before_run: Is told whether the run that is about to start is a "timed" one or a part of the "search", and is
            shown its problem.
    """

    method: Method
    pose: Callable[[], PosedProblem]
    measure: Measure
    goal: Goal
    rng: np.random.Generator
    maxiter: int | None = None
    budget: Budget = field(default_factory=Budget)
    rules: Sequence[StoppingRule] = ()
    before_run: Callable[[str, PosedProblem], None] = lambda purpose, problem: None
    _first_state: Mapping[str, Any] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_first_state", self.rng.bit_generator.state)

    @property
    def limit(self) -> Limit:
        """A budget takes the place of the default limit."""
        if self.maxiter is None and self.budget.is_limited:
            return Limit()
        return Limit.of(self.maxiter, self.measure.problem.shape)

    def new_run(self, purpose: str) -> Run:
        """The same run again, started from the same seed."""
        self.rng.bit_generator.state = self._first_state
        clock = ProcessorStopwatch()
        with clock:
            run = Run(self.method, self.pose(), self.goal, self.rng, clock)
        self.before_run(purpose, run.problem)
        run.start(run.problem.x0)
        return run
