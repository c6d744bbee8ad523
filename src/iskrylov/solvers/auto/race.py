"""What the stages of `auto` share: the best iterate, the work spent, and the shape of a stage."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.auto.costs import Costs
from iskrylov.toolkit import Steps, norm


class Stage(ABC):
    """One way to make progress."""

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

    def announce(self, method: str, detail: str = "", **options: Any) -> None:
        """Take the turn in this method's name."""
        task, self.race.running = self.task, self
        task.method, task.options = method, options
        if method + detail not in task.stages:
            task.stages.append(method + detail)


class Arm:
    """An iterative method that can wait while another runs."""

    def __init__(self, run: Any, x: np.ndarray, level: float) -> None:
        self.run, self.x = run, x
        self.proven = x
        """The iterate to hand over, should the very last step be in doubt."""
        self.first = self.level = level
        """The residual, as the method estimates it."""
        self.work = self.passes = 0.0


class Race:
    """The standing. Work is in the units of `Costs`."""

    def __init__(self, task: Task, stages: Iterable[type[Stage]]) -> None:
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
        self.over = False
        self.running: Stage | None = None
        self.arms: dict[Stage, Arm] = {}
        self.line: list[Stage] = []
        """The stages that run once, and have yet to."""
        self._goal = max(task.tolerance, task.matrix.eps * self.level)
        self._trail: list[tuple[float, float]] = []
        self.stages = [kind(self) for kind in stages]

    @property
    def safe_bet(self) -> Arm | None:
        """The run of the last stage, which the others must beat."""
        return self.arms.get(self.stages[-1])

    def handed_over(self) -> np.ndarray:
        """The start for a method that takes over."""
        return next((arm.proven for arm in self.arms.values() if arm.x is self.x), self.x).copy()

    def forecast(self) -> float:
        """The work still needed, at the rate of the later half of the work so far."""
        if len(self._trail) < 2 or self.level <= self._goal:
            return 0.0
        while len(self._trail) > 2 and self._trail[1][0] <= 0.5 * self.spent:
            del self._trail[0]
        then, level = self._trail[0]
        if not level > self.level:
            return math.inf
        haste = self.running.haste if self.running else 1.0
        return haste * (self.spent - then) * math.log(self.level / self._goal) / math.log(level / self.level)

    def report(self, arm: Arm, step: Step, work: float) -> Step:
        """Count an arm's work, and show the driver the best iterate, whichever arm holds it."""
        arm.work += work
        arm.passes += step.passes
        arm.level = step.estimate
        self.spent += work
        if arm.x is self.x or arm.level <= self.level or step.optimal or not self._trail:
            self.x, self.level = arm.x, arm.level
        else:
            step = Step(self.x, step.passes, step.iterations, self.level)
        self._trail.append((self.spent, self.level))
        step.removed = math.nan
        return step

    def follow(self, steps: Steps) -> Steps:
        """Pass a factorization's iterates on. If the driver wants more, iterating goes on from the last good one."""
        for step in steps:
            yield step
            known = self.task.pace.known
            if not step.provisional and 0 < known < 0.9 * self.level:
                self.x, self.level = step.x, known
                self.arms.clear()
        self._trail.clear()
