"""Stopping without knowing the answer. Only the objective's own check of an iterate decides anything."""

import math

from iskrylov.core.objective import Check, Goal
from iskrylov.core.result import Status
from iskrylov.core.scaled_problem import ScaledProblem
from iskrylov.core.step import Step
from iskrylov.core.task import Progress
from iskrylov.kernels.pauses import YieldAt
from iskrylov.kernels.vectors import norm
from iskrylov.solving.monitor import ResidualMonitor
from iskrylov.solving.schedule import BLOW_UP, REBOUND, CheckSchedule
from iskrylov.solving.stalls import PATIENCE, Stalls
from iskrylov.stopping.rule import Ending, Restart, StoppingRule

_NOTABLY = 10.0
"""Residuals within this factor of each other do not tell which iterate is nearer."""
_SETTLED = "the method has settled on this x, which does not meet the tolerance, as is usual if b is noisy or wrong"
_OVERFLOWED = "the iterates overflowed"


class ResidualRule(StoppingRule):
    """It keeps the best iterate that it has checked. A run is `open_ended` if nothing but this rule will end it."""

    def __init__(self, problem: ScaledProblem, goal: Goal, open_ended: bool, progress: Progress) -> None:
        self._problem, self._goal, self._open_ended, self._progress = problem, goal, open_ended, progress
        self._last_step: Step | None = None
        self._monitor: ResidualMonitor | None = None
        self._stalls: Stalls | None = None
        self._checking, self._moved_to, self._moved_at = 0.0, problem.x0, math.inf
        self._failure, self._lag = "", 1.0
        """The estimate over the truth, at the last check. A running mean trails a residual that falls fast."""

    @property
    def spent(self) -> float:  # type: ignore[override]
        return self._checking + sum(part.spent for part in (self._stalls, self._monitor) if part)

    @property
    def latest(self) -> float:  # type: ignore[override]
        return self._last.measure

    def at_start(self) -> Ending | None:
        problem, progress = self._problem, self._progress
        first = self._first = self._best = self._last = self._check(Step(problem.x0))
        self._schedule = CheckSchedule(
            problem.shape[0], min(self._goal.tolerance, progress.aim * problem.b_norm), first
        )
        self._stalls = Stalls(problem, self._goal, progress, first)
        if first.met:
            return Ending.at(first, Status.CONVERGED, first.reason)
        if self._failure:
            return Ending.at(first, Status.STAGNATED, self._failure)
        if problem.is_void and progress.robust:
            return Ending.at(first, Status.STAGNATED, "A is zero, so no x is better than another")
        return self._stalls.inconsistent(first) if problem.is_void else None

    def yield_at(self, iterations: float) -> YieldAt:
        passes = self._progress.passes
        limits = self._schedule.yield_at(iterations, passes)
        if self._progress.strided and self._monitor:
            return limits._replace(rows=min(limits.rows, (self._monitor.next_at - passes) * self._problem.shape[0]))
        return limits

    def review(self, step: Step) -> Ending | Restart | None:
        if step.provisional:
            return None
        schedule, progress, passes = self._schedule, self._progress, self._progress.passes
        monitor = None
        if (progress.strided or math.isnan(step.estimate)) and not (step.idle or step.optimal):
            monitor = self._monitor = self._monitor or ResidualMonitor(self._problem, self._first.measure)
        unknown = monitor and not monitor.look(step, passes, schedule.target)
        if not (unknown or schedule.wants(step, passes)):
            return None
        before, check = self._last, self._examine(step)
        if self._best.met:
            return Ending.at(self._best, Status.CONVERGED, self._best.reason)
        if self._failure:
            return Ending.at(self._best, Status.STAGNATED, self._failure)
        schedule.after(step, check, self._best, passes)
        if monitor:
            monitor.learn(passes, check.measure, self._best.measure, schedule.target)
        assert self._stalls
        if progress.robust:
            return (
                self._if_settled(check)
                if check.measure < math.inf
                else Ending.at(before, Status.STAGNATED, _OVERFLOWED)
            )
        if progress.guarded:
            return self._stalls.diagnose(step, check, self._best, self._checking)
        return None if check.measure < math.inf else self._stalls.give_up(self._best, self._checking, _OVERFLOWED)

    def close(self, step: Step, status: Status, reason: str) -> Ending:
        before, progress = self._last, self._progress
        last = self._last if step is self._last_step or step.x is self._problem.x0 else self._examine(step)
        best, finite = self._best, last.measure < math.inf
        if best.enough:
            return Ending.at(best, Status.CONVERGED, best.reason)
        if failure := progress.failure or self._failure:
            return Ending.at(best, Status.STAGNATED, failure)
        if progress.robust:
            return Ending.at(last if finite else before, status, reason or _SETTLED)
        if status is Status.STAGNATED and self._stalls:
            return self._stalls.give_up(best, self._checking)
        # The latest iterate of a sound run has the least error, even where its residual is not the least.
        early = progress.iterations <= min(self._problem.shape)
        sound = last.measure <= _NOTABLY * best.measure and (early or last.measure <= self._first.measure)
        return Ending.at(last if sound or (finite and not progress.guarded) else best, status, reason)

    def _check(self, step: Step) -> Check:
        check = self._problem.check(step.x, self._goal, self._progress.aim, step.optimal)
        self._failure = self._failure or check.failure
        self._checking, check.error = self._checking + check.passes, step.error
        if step.provisional and check.enough:
            check.met, check.enough, check.reason = False, False, ""
        return check

    def _examine(self, step: Step) -> Check:
        last, best = self._check(step), self._best
        if self._progress.robust:  # Its residual says nothing of its error, so its latest iterate is its best.
            self._last, self._last_step, self._best = last, step, last
            return last
        missed = _NOTABLY * step.lowest_estimate < min(max(last.measure, step.estimate), best.measure)
        if missed and step.lowest is not None and not (last.met and step.estimate < REBOUND * last.measure):
            best = _better(self._check(Step(step.lowest)), best)
        usual = max(self._lag * best.measure, best.floor, step.lowest_estimate)
        if self._progress.guarded and step.estimate > BLOW_UP * usual:
            # The residual can recover from a blow-up in one step. The part of x in the null space never does.
            last = Check(last.x)
        elif last.measure > 0:
            self._lag = max(1.0, step.estimate / last.measure)
        self._last, self._last_step, self._best = last, step, _better(last, best)
        return last

    def _if_settled(self, check: Check) -> Ending | None:
        """With no other limit, a robust method ends when its x has moved, and then been still for as long again."""
        if not Check(check.x, measure=norm(check.x - self._moved_to)).near(self._problem.eps * norm(check.x)):
            self._moved_to, self._moved_at = check.x, self._progress.passes
        still = self._open_ended and self._progress.passes >= 2 * self._moved_at + PATIENCE
        return Ending.at(check, Status.STAGNATED, _SETTLED) if still else None


def _better(first: Check, second: Check) -> Check:
    """The first, in a tie."""
    return min(first, second, key=lambda check: (not check.met, not check.enough, check.measure))
