"""The checks of one run. Only the objective's own check of an iterate decides anything."""

import numpy as np

from iskrylov.core.loop import Run
from iskrylov.core.objective import Check
from iskrylov.core.step import Step
from iskrylov.solving.schedule import BLOW_UP, REBOUND

NOTABLY = 10.0
"""Residuals within this factor of each other do not tell which iterate is nearer to x*."""


class Checks:
    """It keeps the checks of the `first`, the `last` and the `best` iterate, and counts the `passes` that they take.

    `failure` says why the run cannot succeed, once a check has shown that.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self.passes = 0.0
        self.failure = ""
        self.first = self.last = self.best = self._check(Step(run.problem.x0))
        self._last_step: Step | None = None
        self._estimate_over_truth = 1.0  # A running mean trails a residual that falls fast.

    def examine(self, step: Step) -> Check:
        """Check this step, unless that has just been done, and keep its iterate if it is the best."""
        if step is self._last_step:
            return self.last
        self._last_step = step
        check = self._check(step)
        if self._run.notebook.robust:  # Its residual says nothing of its error, so its latest iterate is its best.
            self.last = self.best = check
            return check
        if step.lowest is not None and self._may_have_passed_a_better_x(step, check):
            self.best = _better(self._check(Step(step.lowest)), self.best)
        if self._has_blown_up(step):
            # The residual can recover from a blow-up in one step. The part of x in the null space never does.
            check = Check(check.x)
        elif check.measure > 0:
            self._estimate_over_truth = max(1.0, step.estimate / check.measure)
        self.last = check
        self.best = _better(check, self.best)
        return check

    def of(self, x: np.ndarray) -> Check:
        """Check an x that is not the solver's. It is not kept, and its passes are for the caller to count."""
        run = self._run
        return run.problem.check(x, run.goal, run.notebook.inner_rtol)

    def _check(self, step: Step) -> Check:
        run = self._run
        check = run.problem.check(step.x, run.goal, run.notebook.inner_rtol, step.optimal)
        check.error = step.error
        self.passes += check.passes
        self.failure = self.failure or check.failure
        if step.provisional and check.enough:
            check.met = check.enough = False
            check.reason = ""
        return check

    def _may_have_passed_a_better_x(self, step: Step, check: Check) -> bool:
        if check.met and step.estimate < REBOUND * check.measure:
            return False
        now = max(check.measure, step.estimate)
        return NOTABLY * step.lowest_estimate < min(now, self.best.measure)

    def _has_blown_up(self, step: Step) -> bool:
        usual = max(self._estimate_over_truth * self.best.measure, self.best.floor, step.lowest_estimate)
        return self._run.notebook.guarded and step.estimate > BLOW_UP * usual


def _better(first: Check, second: Check) -> Check:
    """The first, in a tie."""
    return min(first, second, key=lambda check: (not check.met, not check.enough, check.measure))
