"""Preconditioned forms of LSQR. Each gets a trial, and then the turns that its progress deserves."""

import math
from abc import abstractmethod

import numpy as np

from iskrylov import Step
from iskrylov.solvers.auto.costs import CALL
from iskrylov.solvers.auto.race import Arm, Race, Stage
from iskrylov.solvers.cgmn import cgmn_run
from iskrylov.solvers.lsqr import lsqr_compiled
from iskrylov.solvers.null_space import nearest, null_space
from iskrylov.solvers.preconditioned import PreconditionedRun, scaled_run, with_unit
from iskrylov.toolkit import Matrix, Remark, Steps, YieldAt

_AFTER_PASSES, _WORTH_PASSES = 10, 50
"""A trial comes once LSQR has had this many passes, if it looks like needing this many more."""
_TRIAL_PASSES, _UNEVEN = 16, 2.0
_LOSERS_SHARE = 0.08
"""Forecasts mislead, so a method that is behind keeps this share of the work."""


class Rival(Stage):
    """It races the safe bet, and the other rivals."""

    method, side, late = "lsqr-scaled", "", True
    weight = 1.0
    """The cost of one of its passes, in LSQR's."""

    def __init__(self, race: Race) -> None:
        super().__init__(race)
        self._applies: bool | None = None

    @abstractmethod
    def applies(self) -> bool:
        """Asked once, when a trial would be due."""

    def start(self, x: np.ndarray) -> PreconditionedRun:
        """A run from x."""
        return scaled_run(self.task, x, self.side)

    def due(self) -> bool:
        race, one_pass, arm = self.race, self.costs.one_pass, self.race.arms.get(self)
        if self._applies is False or not race.exploring:
            return False
        if arm is None:
            if not (
                race.safe_bet
                and race.safe_bet.passes >= _AFTER_PASSES
                and race.forecast() > _WORTH_PASSES * one_pass + 30 * CALL
            ):
                return False
            self._applies = self._applies or self.applies()
            return self._applies
        others = [other for stage, other in race.arms.items() if stage is not self and stage.haste == 1]
        least = _LOSERS_SHARE * sum(one.work for one in race.arms.values())
        if arm.work < least:
            return True
        return all(arm.forecast(race.goal) <= other.forecast(race.goal) and other.work >= least for other in others)

    def run(self) -> Steps:
        race, task, one_pass = self.race, self.task, self.costs.one_pass
        yield self.announce(f" ({self.side})", scale=self.side) if self.side else self.announce()
        arm = race.arms.get(self)
        if arm is None:
            x = race.handed_over()
            arm = race.arms[self] = Arm(self.start(x), x, race.level)
            race.spent += 4 * one_pass
            yield Remark(passes=not self.side)
        passes = max(_TRIAL_PASSES, 0.25 * arm.work / one_pass / self.weight)
        step = arm.run.advance(
            YieldAt(task.yield_at.iterations, min(task.yield_at.rows, passes * len(task.b)), low=task.yield_at.low)
        )
        yield from self.offer(arm, step, self.weight * step.passes * one_pass + (2 + step.iterations) * CALL)
        if arm.run.finished or not math.isfinite(arm.level):
            self.retire()

    def offer(self, arm: Arm, step: Step, work: float) -> Steps:
        """Show the driver what has been gained."""
        yield self.race.report(arm, step, work)

    def retire(self) -> None:
        """For good. Another method can go on from its x, if that is the best."""
        self._applies = False
        self.race.arms.pop(self, None)


class Cgmn(Rival):
    """It does what scaling the rows does, and usually more."""

    method, weight = "cgmn", 1.1

    def applies(self) -> bool:
        matrix = self.task.matrix
        return matrix.sparse and (self.task.objective.consistent or matrix.shape[0] <= matrix.shape[1])

    def start(self, x: np.ndarray) -> PreconditionedRun:
        return cgmn_run(self.task, x)


class ScaledRows(Rival):
    """Where there are no sparse rows to sweep."""

    side = "rows"

    def applies(self) -> bool:
        matrix = self.task.matrix
        may_fit = self.task.objective.consistent or matrix.shape[0] <= matrix.shape[1]
        return may_fit and not matrix.sparse and _is_uneven(matrix, 0)


class ScaledColumns(Rival):
    """Its iterates leave the row space unless the rank is full, so none is shown until that has been settled."""

    side = "columns"

    def applies(self) -> bool:
        matrix = self.task.matrix
        return matrix.shape[0] >= matrix.shape[1] and _is_uneven(matrix, 1)

    def offer(self, arm: Arm, step: Step, work: float) -> Steps:
        race, task, matrix = self.race, self.task, self.task.matrix
        race.count(arm, step, work)
        yield Step(race.x, step.passes, step.iterations, provisional=True)
        if step.estimate > race.goal and not arm.run.finished:
            return
        null = (
            np.empty((0, 0))
            if task.damped
            else (yield from null_space(task, lsqr_compiled, with_unit(matrix, "columns"), race.x))
        )
        if null is None:
            self.retire()
            return
        x = nearest(arm.x, race.start, null, matrix.balance.unit_columns, matrix.eps).astype(matrix.dtype)
        race.x, race.level = x, min(race.level, step.estimate)
        yield Step(x, 0.0, 0, step.estimate, idle=True, optimal=step.optimal)
        race.goal = min(race.goal, step.estimate) / 10


def _is_uneven(matrix: Matrix, axis: int) -> bool:
    """An operator's norms are only estimates, so they must differ by more."""
    return matrix.balance.imbalances[axis] > _UNEVEN * (2 if matrix.storage == "operator" else 1)
