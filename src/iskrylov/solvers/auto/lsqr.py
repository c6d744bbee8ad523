"""The stage that is always due."""

from iskrylov.solvers.auto.costs import CALL
from iskrylov.solvers.auto.race import Arm, Race, Stage
from iskrylov.toolkit import LsqrRun, Steps, YieldAt

_ALLOWANCE = 0.15
"""The share of its work that it grants for exploring."""
_LEAST_TURN = 6
"""In round trips through the interpreter, of which a turn itself costs about five."""
_STARTS = 3
"""When its recurrences have run out this often, nothing more can be done."""


class Lsqr(Stage):
    """LSQR, in stretches of a quarter of its work so far."""

    method = "lsqr-compiled"

    def __init__(self, race: Race) -> None:
        super().__init__(race)
        self._starts_left = _STARTS

    def due(self) -> bool:
        return True

    def run(self) -> Steps:
        race, task, costs = self.race, self.task, self.costs
        yield self.announce()
        arm, race.lsqr_has_run = self._arm(), True
        passes = max(
            2.0,
            _LEAST_TURN * CALL / costs.one_pass,
            0.25 * (arm.work if len(race.arms) > 1 else race.spent) / costs.one_pass,
        )
        step = arm.run.advance(
            YieldAt(task.yield_at.iterations, min(task.yield_at.rows, passes * len(task.b)), low=task.yield_at.low)
        )
        work = step.passes * costs.one_pass + CALL
        race.credit += _ALLOWANCE * (work + 0.5 * step.iterations * (costs.interpreted_pass - costs.one_pass))
        yield race.report(arm, step, work)
        if step.optimal or (arm.x is race.x and task.yield_at.known > 4 * step.estimate):
            del race.arms[self]
            race.level = max(race.level, task.yield_at.known)
            self._starts_left -= 1
            race.over = not self._starts_left

    def _arm(self) -> Arm:
        """The run so far; or a new one from the best x, if it is far behind with little invested."""
        race, task, arm = self.race, self.task, self.race.arms.get(self)
        if arm is None or (arm.level > 100 * race.level and arm.work < 0.4 * race.spent):
            race.x = x = race.handed_over()
            run = LsqrRun(task.matrix, task.b, x, None if task.objective.consistent else race.b_norm)
            arm = race.arms[self] = Arm(run, x, race.level)
        return arm
