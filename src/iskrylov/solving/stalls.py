"""What to do when a run stops gaining: give up, start again from the best iterate, or look for inconsistency."""

import math
from functools import cached_property

import numpy as np

from iskrylov.core.objective import Check, Goal
from iskrylov.core.result import Status
from iskrylov.core.scaled_problem import ScaledProblem
from iskrylov.core.scaled_tests import ScaledTests
from iskrylov.core.step import Step
from iskrylov.core.task import Progress
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import epsilon
from iskrylov.solving.consistency import ConsistencyCheck, equilibrated, is_distinct
from iskrylov.solving.schedule import BLOW_UP, REBOUND
from iskrylov.stopping.rule import Ending, Restart

PATIENCE = 20.0
"""A run has stalled if its residual has not halved in the later half of its passes, and this many more."""
_SETTLING = 1.24
"""At the level of rounding, it is enough that the run has grown by this factor: two routine gaps."""
_LSQR_START, _LSQR_SHARE = 10.0, 0.07
"""The consistency check's passes during a stall: this many, and this share of the solver's."""
_AFTER_BLOW_UP, _BEFORE_GIVING_UP = 50.0, 200.0
"""The least that it gets when a run has blown up, and when one is about to be given up."""
_MOST_RESTARTS = 8

_ROUNDING = "the residual is at the level of rounding, so the tolerance cannot be met"
_BADLY_SCALED = "the method makes no more progress on rows or columns that differ so widely in size; auto scales them"
_COARSE = (
    "the LinearOperator has only about {:.0f} digits, and the residual is at that level, so the tolerance cannot be met"
)
_STUCK = "the method makes no more progress; try another method or sketch, or lstsq if b is noisy"
_INCONSISTENT = (
    "Ax = b has no solution, and x is a least-squares one, with a residual of {} of ‖b‖. "
    "Ask for that with iskrylov.lstsq, or --least-squares on the command line"
)
_FROM_LSQR = ". This x is not the method's own: it came from the consistency check, which is LSQR"


class Stalls:
    """For one run, whose x₀ had the check `first`. `spent` counts the passes that it makes."""

    def __init__(self, problem: ScaledProblem, goal: Goal, progress: Progress, first: Check) -> None:
        self._problem, self._goal, self._progress, self._first = problem, goal, progress, first
        self._halved_from, self._halved_at, self._restarts, self.spent = first.measure, 0.0, 0, 0.0
        self._last_budget = max(_BEFORE_GIVING_UP, 4.0 * min(problem.shape))

    def diagnose(self, step: Step, check: Check, best: Check, checking: float) -> Ending | Restart | None:
        """Look at a step whose check has failed. `checking` is the passes that checks have made so far."""
        problem, passes, halved = self._problem, self._progress.passes, best.measure <= 0.5 * self._halved_from
        if halved:
            self._halved_from, self._halved_at, self._restarts = best.measure, passes, 0
        if step.optimal:
            unsolvable = problem.consistent and is_distinct(problem, check.residual, check.floor)
            return self._confirmed(check, passes) if unsolvable else None
        stalled = passes >= 2 * self._halved_at + PATIENCE
        # With b = 0 the residual can halve for ever.
        settled = problem.b_norm == 0 or (not halved and (step.idle or passes >= _SETTLING * self._halved_at))
        if (best.at_floor and settled) or (best.near(best.floor) and stalled):
            return self.give_up(best, checking)
        in_doubt = not self._progress.finds_inconsistency and is_distinct(problem, best.measure, best.floor)
        if not check.measure <= BLOW_UP * max(best.measure, best.floor):
            self._restarts += 1
            if self._restarts > _MOST_RESTARTS:
                return self.give_up(best, checking)
            budget = 2 * (checking + self.spent) + max(_AFTER_BLOW_UP, passes)
            return (self._by_lsqr(budget) if in_doubt else None) or Restart(best.x)
        if in_doubt and (stalled or check.measure > 0.5 * REBOUND * best.measure):
            return self._by_lsqr(_LSQR_START + _LSQR_SHARE * passes)
        return None

    def give_up(self, best: Check, checking: float, reason: str = "") -> Ending:
        """End with the best iterate, unless the consistency check finds that there is no solution."""
        problem, strict, progress = self._problem, self._goal.strict, self._progress
        if problem.b_norm == 0 and Check(best.x, measure=norm(best.x)).near(problem.eps * problem.x0_norm):
            best = best if best.enough else self._check(np.zeros_like(best.x))
        if best.enough:
            return Ending.at(best, Status.CONVERGED, best.reason)
        # An x that has run off raises the rounding level with it, so only the start's level is taken on trust.
        in_doubt = (
            progress.guarded and not (strict and progress.finds_inconsistency) and not best.near(self._first.floor)
        )
        if in_doubt and (ending := self._by_lsqr(checking + self.spent + self._last_budget)):
            return ending
        coarse = problem.matrix.entry_eps
        if coarse > epsilon(problem.dtype) and best.near(best.floor * coarse / problem.eps):
            reason = reason or _COARSE.format(-math.log10(coarse))
        elif not (strict or best.near(best.floor) or problem.well_scaled):
            reason = reason or _BADLY_SCALED
        reason = reason or best.reason or (_ROUNDING if best.near(best.floor) else _STUCK)
        return Ending.at(best, Status.STAGNATED, reason)

    def inconsistent(self, least: Check) -> Ending:
        """Given the check of a least-squares solution."""
        if least.enough:
            return Ending.at(least, Status.CONVERGED, least.reason)
        share = f"{least.residual / self._problem.b_norm:.1e}" if self._problem.b_norm else "0"
        return Ending.at(least, Status.INCONSISTENT, _INCONSISTENT.format(share))

    @cached_property
    def _as_given(self) -> ConsistencyCheck:
        return ConsistencyCheck(self._problem)

    @cached_property
    def _equilibrated(self) -> ConsistencyCheck:
        return ConsistencyCheck(equilibrated(self._problem))

    def _finds_no_solution(self, consistency: ConsistencyCheck, budget: float) -> bool:
        before, found = consistency.spent, consistency.finds_no_solution(budget)
        self.spent += consistency.spent - before
        return found

    def _check(self, x: np.ndarray) -> Check:
        check = self._problem.check(x, self._goal, self._progress.aim)
        self.spent += check.passes
        return check

    def _by_lsqr(self, budget: float) -> Ending | None:
        """On an inconsistent system the solver's iterates may have strayed along the null space, so LSQR's is kept."""
        applies = self._problem.consistent and self._problem.matrix.has_adjoint
        if not (applies and self._finds_no_solution(self._as_given, budget)):
            return None
        ending = self._confirmed(self._check(self._as_given.lsqr.x), budget)
        return ending and ending._replace(reason=ending.reason + _FROM_LSQR, from_lsqr=True)

    def _confirmed(self, least: Check, passes: float) -> Ending | None:
        """Where rows or columns differ widely, a method can take small for zero, so its word is not enough."""
        problem = self._problem
        if least.enough or problem.well_scaled:
            confirmed = True
        elif self._goal.strict:  # The residual must be orthogonal to every column, to half the digits.
            r, self.spent = problem.matrix.residual(problem.b, least.x), self.spent + 2
            confirmed = (
                not ScaledTests(problem, least.x, r, problem.eps**0.5).of_columns(problem.matrix.rmatvec(r)).cause
            )
        else:
            confirmed = self._finds_no_solution(self._equilibrated, 2 * passes + self._last_budget)
        return self.inconsistent(least) if confirmed else None
