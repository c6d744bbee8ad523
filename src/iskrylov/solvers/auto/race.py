"""What the stages of `auto` share: the best iterate, the work spent, and the shape of a stage."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.auto.costs import Costs
from iskrylov.toolkit import Remark, Steps, norm

_LASTING = 1.5e6


class Stage(ABC):
    """One way to make progress."""

    method: str
    late = False
    """Whether it is of use only to a run that lasts, so that a short one need not even weigh it."""
    haste = 1.0
    """The work still needed, as a share of what its recent rate would suggest."""

    def __init__(self, race: "Race") -> None:
        self.race, self.task, self.costs = race, race.task, race.costs

    @abstractmethod
    def due(self) -> bool:
        """Whether it applies, and has earned the next turn."""

    @abstractmethod
    def run(self) -> Steps:
        """Take one turn."""

    def announce(self, detail: str = "", **options: Any) -> Remark:
        """Take the turn in its method's name."""
        self.race.running = self
        return Remark(stage=self.method + detail, method=self.method, options=options)


class Trail:
    """A residual against the work done."""

    def __init__(self, level: float | None = None) -> None:
        self.points = [] if level is None else [(0.0, level)]

    def work_to(self, goal: float) -> float:
        """At the rate of the later half of the work so far."""
        points = self.points
        if len(points) < 2 or points[-1][1] <= goal:
            return 0.0
        now, level = points[-1]
        while len(points) > 2 and points[1][0] <= 0.5 * now:
            del points[0]
        then, before = points[0]
        return (
            (now - then) * math.log(level / goal) / math.log(before / level)
            if before > level and goal > 0
            else math.inf
        )


class Arm:
    """An iterative method that can wait while another runs."""

    def __init__(self, run: Any, x: np.ndarray, level: float) -> None:
        self.run, self.x = run, x
        self.proven = x
        """The iterate to hand over, should the very last step be in doubt."""
        self.first = self.level = level
        """The residual, as the method estimates it."""
        self.work = self.passes = 0.0
        self.trail = Trail(getattr(run, "own_residual", level))

    def forecast(self, goal: float) -> float:
        """The work that it still needs."""
        return self.trail.work_to(goal * self.trail.points[-1][1] / self.level) if self.level > goal else 0.0


class Race:
    """The standing. Work is in the units of `Costs`."""

    def __init__(self, task: Task, stages: Sequence[type[Stage]]) -> None:
        self.task, self.costs = task, Costs(task.matrix)
        self.b_norm = norm(task.b)
        self.x, self.level = task.x0, norm(task.residual(task.x0)) if norm(task.x0) else self.b_norm
        """The best iterate so far, and its residual."""
        self.start = task.x0
        self.spent = 0.0
        self.credit = 0.0
        """The work that may go into exploring."""
        self.exploring = True
        self.held = False
        """Whether a stage is on the point of finishing, so that nothing dear should start."""
        self.ill_conditioned = False
        """Whether a stage has found singular values that only a backward-stable method can be trusted with."""
        self.lsqr_has_run = False
        self.over = False
        self.running: Stage | None = None
        self.arms: dict[Stage, Arm] = {}
        self.line: list[Any] = []
        """The stages that run once, and have yet to."""
        self.goal = max(task.tolerance, task.matrix.eps * self.level)
        self._trail = Trail()
        self._kinds = stages
        self.stages = [kind(self) for kind in stages if not kind.late]
        if task.solves > 1:
            self.admit_all()

    def admit_all(self) -> None:
        """Bring in the late stages."""
        if len(self.stages) < len(self._kinds):
            early = {type(stage): stage for stage in self.stages}
            self.stages = [early.get(kind) or kind(self) for kind in self._kinds]

    def drop(self, stage: Stage) -> None:
        """Go on without a stage that does not fit in memory."""
        self._kinds = [kind for kind in self._kinds if kind is not type(stage)]
        self.stages.remove(stage)
        self.line[:] = [other for other in self.line if other is not stage]
        self.arms.pop(stage, None)
        self.running, self.held, self.exploring = None, False, True

    @property
    def safe_bet(self) -> Arm | None:
        """The run of the last stage, which the others must beat."""
        return self.arms.get(self.stages[-1])

    def handed_over(self) -> np.ndarray:
        """The start for a method that takes over."""
        return next((arm.proven for arm in self.arms.values() if arm.x is self.x), self.x).copy()

    def forecast(self) -> float:
        """The work still needed, by the race as a whole or by its most promising method."""
        together = self._trail.work_to(self.goal) * (self.running.haste if self.running else 1.0)
        alone = [arm.forecast(self.goal) for stage, arm in self.arms.items() if stage.haste == 1 and arm.work]
        return min(alone) if len(alone) > 1 else together

    def count(self, arm: Arm, step: Step, work: float) -> None:
        """Count an arm's work."""
        arm.work += work
        arm.passes += step.passes
        arm.level = step.estimate
        arm.trail.points.append((arm.work, getattr(arm.run, "own_residual", arm.level)))
        self.spent += work
        if self.spent > _LASTING or step.optimal:
            self.admit_all()

    def report(self, arm: Arm, step: Step, work: float) -> Step:
        """Count it, and show the driver the best iterate, whichever arm holds it."""
        self.count(arm, step, work)
        if arm.x is self.x or arm.level <= self.level or step.optimal or not self._trail.points:
            self.x, self.level = arm.x, arm.level
        else:
            step = Step(self.x, step.passes, step.iterations, self.level)
        self._trail.points.append((self.spent, self.level))
        step.removed = math.nan
        return step

    def follow(self, steps: Steps) -> Steps:
        """Pass a factorization's iterates on. If the driver wants more, iterating goes on from the last good one."""
        for step in steps:
            yield step
            known = self.task.yield_at.known
            if isinstance(step, Step) and not step.provisional and 0 < known < 0.9 * self.level:
                self.x, self.level = step.x, known
                self.arms.clear()
        self._trail.points.clear()
        self.admit_all()
