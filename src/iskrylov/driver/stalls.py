"""What to do when a run stops gaining: give up, start again from the best iterate, or ask the referee."""

import math

import numpy as np

from iskrylov.contracts.task import Step, Task
from iskrylov.driver import verdicts
from iskrylov.driver.checks import Check, Checker
from iskrylov.driver.judge import Restart, Verdict
from iskrylov.driver.referee import Referee, equilibrated, is_distinct
from iskrylov.driver.schedule import BLOW_UP, REBOUND
from iskrylov.driver.system import System
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import epsilon

_PATIENCE = 20.0
"""A run has stalled if its residual has not halved in the later half of its passes, and this many more."""
_SETTLING = 1.24
"""At the level of rounding, it is enough that the run has grown by this factor: two routine gaps."""
_REFEREE_START, _REFEREE_SHARE = 10.0, 0.07
"""The referee's passes during a stall: this many, and this share of the solver's."""
_AFTER_BLOW_UP, _LAST_WORD = 50.0, 200.0
"""The least that it gets when a run has blown up, and when one is about to be given up."""
_MOST_RESTARTS = 8


class Stalls:
    """`passes` is always the solver's own count so far."""

    def __init__(self, system: System, task: Task, checker: Checker) -> None:
        self._system, self._task, self._checker = system, task, checker
        self._referee: Referee | None = None
        self._second_opinion: Referee | None = None
        self._restarts = 0

    def begin(self, first: Check) -> None:
        """Given the check of x₀."""
        self._first, self._halved_from, self._halved_at = first, first.measure, 0.0

    @property
    def spent(self) -> float:
        """The passes of the checks and of the referee."""
        return self._checker.spent + sum(one.spent for one in (self._referee, self._second_opinion) if one)

    def diagnose(self, step: Step, check: Check, best: Check, passes: float) -> Verdict | Restart | None:
        """Look at a step whose check has failed."""
        halved = best.measure <= 0.5 * self._halved_from
        if halved:
            self._halved_from, self._halved_at, self._restarts = best.measure, passes, 0
        if step.optimal:
            unsolvable = self._task.slope is None and is_distinct(self._system, check.residual, check.floor)
            return self._inconsistent(check, passes) if unsolvable else None
        stalled = passes >= 2 * self._halved_at + _PATIENCE
        # With b = 0 the residual can halve for ever.
        settled = self._system.b_norm == 0 or (not halved and (step.idle or passes >= _SETTLING * self._halved_at))
        if (best.at_floor and settled) or (best.near(best.floor) and stalled):
            return self.give_up(best)
        if not check.measure <= BLOW_UP * max(best.measure, best.floor):
            self._restarts += 1
            if self._restarts > _MOST_RESTARTS:
                return self.give_up(best)
            return self._consult(best, 2 * self.spent + max(_AFTER_BLOW_UP, passes)) or Restart(best.x)
        if stalled or check.measure > 0.5 * REBOUND * best.measure:
            return self._consult(best, _REFEREE_START + _REFEREE_SHARE * passes)
        return None

    def give_up(self, best: Check, reason: str | None = None) -> Verdict:
        """End with the best iterate, unless the referee finds that there is no solution."""
        system, tolerance = self._system, self._checker.tolerance
        if best.enough:
            return verdicts.converged(best, tolerance)
        if system.b_norm == 0 and Check(best.x, measure=norm(best.x)).near(system.eps * system.x0_norm):
            return verdicts.converged(self._checker(np.zeros_like(best.x), zero=True), tolerance)
        # An x that has run off raises the rounding level with it, so only the start's level is taken on trust.
        doubtful = self._task.guarded and not self._checker.strict and not best.near(self._first.floor)
        if doubtful and (verdict := self._hear_referee(self.spent + max(_LAST_WORD, 4.0 * min(system.shape)))):
            return verdict
        coarse = system.matrix.entry_eps
        if coarse > epsilon(system.dtype) and best.near(best.floor * coarse / system.eps):
            reason = reason or verdicts.COARSE.format(-math.log10(coarse))
        elif not (self._checker.strict or best.near(best.floor) or system.even):
            reason = reason or verdicts.BADLY_SCALED
        return verdicts.stagnated(best, reason)

    def _consult(self, best: Check, budget: float) -> Verdict | None:
        if self._task.finds_inconsistency or not is_distinct(self._system, best.measure, best.floor):
            return None
        return self._hear_referee(budget)

    def _hear_referee(self, budget: float) -> Verdict | None:
        """On an inconsistent system the solver's iterates may have strayed along the null space, so LSQR's is kept."""
        if self._task.slope is not None or not self._system.matrix.has_adjoint:
            return None
        self._referee = self._referee or Referee(self._system)
        self._referee.work(budget)
        if self._referee.consistent is not False:
            return None
        verdict = self._inconsistent(self._checker(self._referee.x), budget)
        return verdict and verdicts.refereed(verdict)

    def _inconsistent(self, least: Check, passes: float) -> Verdict | None:
        """Where rows or columns differ widely, a method can take small for zero, so its word is not enough."""
        system = self._system
        if not (least.enough or system.even):
            if self._checker.strict:
                confirmed = self._checker.is_least_squares(least.x)
            else:
                self._second_opinion = self._second_opinion or Referee(equilibrated(system))
                self._second_opinion.work(2 * passes + max(_LAST_WORD, 4.0 * min(system.shape)))
                confirmed = self._second_opinion.consistent is False
            if not confirmed:
                return None
        return verdicts.inconsistent(system, least, self._checker.tolerance)


class Stillness:
    """With no `maxiter`, a robust method ends when its x has moved, and then been still for as long again."""

    def __init__(self, system: System) -> None:
        self._eps, self._x, self._moved_at = system.eps, system.x0, math.inf

    def reached(self, x: np.ndarray, passes: float) -> bool:
        """Given a copy of the latest iterate."""
        if not Check(x, measure=norm(x - self._x)).near(self._eps * norm(x)):
            self._x, self._moved_at = x, passes
        return passes >= 2 * self._moved_at + _PATIENCE
