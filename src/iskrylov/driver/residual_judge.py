"""Stopping without knowing the answer. Only a true residual decides anything.

`Schedule` says when to look, `Checker` what counts as done, and `Stalls` what to do when nothing is gained.
"""

import math

from iskrylov.contracts.task import Step, Task
from iskrylov.driver import verdicts
from iskrylov.driver.checks import Check, Checker, better
from iskrylov.driver.judge import Judge, Restart, Verdict
from iskrylov.driver.lookout import Lookout
from iskrylov.driver.result import Status
from iskrylov.driver.schedule import BLOW_UP, REBOUND, Schedule
from iskrylov.driver.stalls import Stalls, Stillness
from iskrylov.driver.system import System
from iskrylov.kernels.loop import Pace

_NOTABLY = 10.0
"""Residuals within this factor of each other do not tell which iterate is nearer."""


class ResidualJudge(Judge):
    """It keeps the best iterate that it has checked."""

    on_clock = True

    def __init__(self, system: System, task: Task, verify: bool, open_ended: bool, strict: bool) -> None:
        self._system, self._task = system, task
        self.check = Checker(system, task, verify, strict)
        self._last_step: Step | None = None
        self._stalls = Stalls(system, task, self.check)
        self._lookout: Lookout | None = None
        self._stillness = Stillness(system) if open_ended else None
        self._lag = 1.0
        """The estimate over the truth, at the last check. A running mean trails a residual that falls fast."""

    @property
    def spent(self) -> float:  # type: ignore[override]
        return self._stalls.spent + (self._lookout.spent if self._lookout else 0.0)

    def at_start(self) -> Verdict | None:
        # The solver has been called by now, and may have lowered the tolerance.
        system = self._system
        self._first = self._best = self._last = self.check(system.x0, zero=system.x0_norm == 0)
        self._schedule = Schedule(system.shape[0], self._task.tolerance, self._first)
        self._stalls.begin(self._first)
        if self._first.met:
            return self._converged(self._first)
        if self._system.matrix.frobenius == 0:
            if self._task.robust:
                return verdicts.stagnated(self._first, "A is zero, so no x is better than another")
            return verdicts.inconsistent(self._system, self._first, self.check.tolerance)
        return None

    def pace(self, iterations: float, passes: float) -> Pace:
        pace = self._schedule.pace(iterations, passes)
        if self._task.strided and self._lookout:
            return pace._replace(rows=min(pace.rows, (self._lookout.next_at - passes) * len(self._task.b)))
        return pace

    def review(self, step: Step, passes: float) -> Verdict | Restart | None:
        if step.provisional:
            return None
        schedule = self._schedule
        watched = (self._task.strided or math.isnan(step.estimate)) and not (step.idle or step.optimal)
        if watched and not self._lookout:
            self._lookout = Lookout(self._task, self._first.measure)
        lookout = self._lookout if watched else None
        in_the_dark = lookout and not lookout.look(step, passes, schedule.target)
        if not (in_the_dark or schedule.wants(step, passes)):
            return None
        before = self._last
        check = self._examine(step)
        if self._best.met:
            return self._converged(self._best)
        schedule.after(step, check, self._best, passes)
        if lookout:
            lookout.heed(passes, check.measure, self._best.measure, schedule.target)
        if self._task.robust:
            if not math.isfinite(check.measure):
                return verdicts.stagnated(before, "the iterates overflowed")
            still = self._stillness and self._stillness.reached(check.x, passes)
            return verdicts.stagnated(check, verdicts.SETTLED) if still else None
        if not self._task.guarded:
            return None if math.isfinite(check.measure) else self._stalls.give_up(self._best, "the iterates overflowed")
        return self._stalls.diagnose(step, check, self._best, passes)

    def close(self, step: Step, iterations: int, status: Status, reason: str) -> Verdict:
        before = self._last
        last = self._last if step is self._last_step or step.x is self._system.x0 else self._examine(step)
        best = self._best
        if best.enough:
            return self._converged(best)
        if self._task.robust:
            last = last if math.isfinite(last.measure) else before
            return Verdict(status, reason or verdicts.SETTLED, last.x, last.residual)
        if status is Status.STAGNATED:
            return self._stalls.give_up(best)
        # The latest iterate of a sound run has the least error, even where its residual is not the least.
        early = iterations <= min(self._system.shape)
        sound = last.measure <= _NOTABLY * best.measure and (early or last.measure <= self._first.measure)
        chosen = last if sound or (not self._task.guarded and math.isfinite(last.measure)) else best
        return Verdict(status, reason, chosen.x, chosen.residual, chosen.error)

    def _converged(self, check: Check) -> Verdict:
        return verdicts.converged(check, self.check.tolerance)

    def _examine(self, step: Step) -> Check:
        last, best = self.check(step.x, optimal=step.optimal), self._best
        last.error = step.error
        last.met &= not step.provisional
        last.enough &= not step.provisional
        if self._task.robust:  # Its residual says nothing of its error, so its latest iterate is its best.
            self._last, self._last_step, self._best = last, step, last
            return last
        missed = _NOTABLY * step.lowest_estimate < min(max(last.measure, step.estimate), best.measure)
        if missed and step.lowest is not None and not (last.met and step.estimate < REBOUND * last.measure):
            best = better(self.check(step.lowest), best)
        usual = max(self._lag * best.measure, best.floor, step.lowest_estimate)
        if self._task.guarded and step.estimate > BLOW_UP * usual:
            # The residual can recover from a blow-up in one step. The part of x in the null space never does.
            last = Check(last.x)
        elif last.measure > 0:
            self._lag = max(1.0, step.estimate / last.measure)
        self._last, self._last_step, self._best = last, step, better(last, best)
        return last
