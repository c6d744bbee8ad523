"""IS-Krylov with sweeps, on credit. They earn it by removing error faster than LSQR does."""

import math
from functools import cached_property
from typing import Any

from iskrylov import Step
from iskrylov.sketches.sweep import Sweep
from iskrylov.solvers.auto.costs import CALL, SLACK
from iskrylov.solvers.auto.race import Arm, Race, Stage
from iskrylov.toolkit import FamilyRun, Matrix, Steps, YieldAt

_FIRST_DIGIT = 5e5
"""The prize for gaining a first digit. Only small systems notice it."""
_PASSES_PER_DECADE = 7.0
"""Sweeps that gain a digit in this many passes keep going, whatever LSQR might do."""
_RARE_ROW_PASSES = 2.5
"""Sweeps that have satisfied all the rows they met get this long to meet the rest, and to settle again."""
_FAR_ABOVE = 1e3
_LEFT_BEHIND = 0.1
"""Once LSQR has this share of their residual, they get no more turns."""
_LARGE, _TALL = 1500, 8


def suits_sweeps(matrix: Matrix) -> bool:
    """On a large sparse system the window costs more than the rows, unless it is so tall that few rows are needed."""
    m, n = matrix.shape
    return not matrix.sparse or min(m, n) <= _LARGE or m >= _TALL * n


class Sweeps(Stage):
    """Each turn spends the credit, and sees what it earns."""

    method, haste = "is-krylov", 0.4
    """A growing window speeds them up as they go."""

    def __init__(self, race: Race) -> None:
        super().__init__(race)
        m, n = self.task.matrix.shape
        self._applies = self.task.objective.consistent and self.task.matrix.storage != "operator"
        self._applies &= suits_sweeps(self.task.matrix)
        self._stint = self.costs.sweep(3 * min(1.0, 8 * n / m), 0, 0)
        """Time to show a trend: a few sweeps, over all the rows or, on a tall system, over enough of them."""
        # Rows of one length suggest a regular structure, with a few singular values that LSQR finds at once.
        regular = self.task.matrix.sparse and self.task.matrix.entries % m == 0 and self.costs.one_pass < SLACK / 3
        self._after_lsqr = regular * (4 * self.costs.one_pass + CALL)
        self._hidden = 0.0
        """A residual that a check has found in rows that the sweeps had not yet reached."""
        self._prize, self._least_rate = _FIRST_DIGIT, math.inf
        race.credit += SLACK + self.costs.one_pass

    def due(self) -> bool:
        race = self.race
        if race.spent < self._after_lsqr:
            return False
        arm = race.arms.get(self)
        if arm and race.safe_bet and race.level < _LEFT_BEHIND * arm.level and not race.held:
            return False
        return self._applies and race.exploring and race.credit >= (CALL if race.running is self else self._stint)

    def run(self) -> Steps:
        race, task, costs, m = self.race, self.task, self.costs, len(self.task.b)
        size, memory = self._shape
        if race.running is not self:
            yield self.announce(f" (sweep, q={size}, ℓ={memory})", sketch="sweep", block_size=size, memory=memory)
        arm = race.arms.get(self) or self._start(size, memory)
        # The first stretch is short, to give the second something to be compared with.
        budget = max(race.credit if arm.work else 0.5 * race.credit, self._stint / 3)
        rows = min(task.yield_at.rows, m * budget / costs.sweep(1, m // size, memory // 4))
        yield_at = YieldAt(
            task.yield_at.iterations, rows, low=task.yield_at.low, rebound=_FAR_ABOVE, known=self._hidden
        )
        step = arm.run.advance(yield_at)
        work = costs.sweep(step.passes, step.iterations, arm.run.held)
        earned = self._earned(step.removed / work, promising=step.estimate < 0.1 * arm.first)
        race.credit = min(race.credit - work + earned, _FIRST_DIGIT + 1.5 * self._stint)
        arm.proven = step.lowest
        if not step.estimate < _FAR_ABOVE * max(step.lowest_estimate, self._hidden) and step.estimate:
            # Sweeps blow up on an inconsistent system.
            if arm.x is race.x:
                race.x, race.level = arm.proven, step.lowest_estimate
            self._applies = race.held = False
            yield Step(race.x, step.passes, step.iterations, provisional=True)
            return
        step.lowest, step.lowest_estimate = None, math.inf
        yield race.report(arm, step, work)
        self._heed_check(arm, step)

    @cached_property
    def _shape(self) -> tuple[int, int]:
        return self.costs.sweep_shape()

    def _start(self, size: int, memory: int) -> Arm:
        race, task, (m, n) = self.race, self.task, self.task.matrix.shape
        # Shuffling helps where neighbouring rows are alike, which takes rows to spare.
        x, sketch = race.x.copy(), Sweep(size, shuffle=2 * m > 3 * n)
        # Seeding costs a tenth of a small solve, and any one shuffle serves such a system.
        rng: Any = task.rng if self.costs.one_pass > SLACK or task.matrix.storage == "disk" else None
        race.arms[self] = Arm(FamilyRun(task.matrix, task.b, x, sketch, memory, rng), x, race.level)
        race.spent += self.costs.one_pass
        return race.arms[self]

    def _heed_check(self, arm: Arm, step: Step) -> None:
        """A failed check, far above the estimate: the residual hides where they have not been, or cannot reduce it."""
        race, known = self.race, self.task.yield_at.known
        if step.idle or (arm.x is race.x and known > _FAR_ABOVE * step.estimate > 0):
            race.level = arm.level = max(race.level, known)
            self._hidden = known if arm.passes < 1 else self._hidden
            self._applies = bool(self._hidden) or not step.idle
        if arm.passes >= _RARE_ROW_PASSES:
            self._hidden = 0.0
        elif self._hidden:
            race.credit = max(race.credit, self._stint)
        race.held = bool(self._hidden)

    def _earned(self, rate: float, promising: bool) -> float:
        """Credit for the digits gained. The error removed per unit of work falls as the squared error does."""
        prize, self._prize = (self._prize, 0.0) if promising else (0.0, self._prize)
        least, self._least_rate = self._least_rate, min(self._least_rate, rate or math.inf)
        if not 0 < rate < least < math.inf:
            return prize
        price = _PASSES_PER_DECADE * (self.costs.interpreted_pass if promising else self.costs.one_pass)
        if (rival := self.race.safe_bet) and rival.level > 0:
            price = max(price, 0.7 * rival.work / max(1.0, math.log10(rival.first / rival.level)))
        return prize + 0.5 * math.log10(least / rate) * price
