"""Advancing a run in growing stretches, so that whoever started it can look at it from time to time."""

from typing import Any

from iskrylov import Step, Task
from iskrylov.toolkit import YieldAt


class Stretches:
    """Each stretch is `share` of the passes so far, or `least_passes`, unless the task asks for an earlier pause."""

    def __init__(self, task: Task, least_passes: float, share: float) -> None:
        self._task = task
        self._least_passes = least_passes
        self._share = share
        self._passes = 0.0

    def advance(self, run: Any) -> Step:
        asked = self._task.yield_at
        passes = max(self._least_passes, self._share * self._passes)
        rows = min(asked.rows, passes * len(self._task.b))
        step = run.advance(YieldAt(asked.iterations, rows, low=asked.low))
        self._passes += step.passes
        return step
