"""What a study asks of one run beyond the arguments of `solve`, and what it gets back."""

import math
from dataclasses import dataclass

import numpy as np

from iskrylov.kernels.loop import Pace

_MOST_GROWTH = 3.0
"""A run's speed so far is trusted for this many times its length."""


@dataclass
class Experiment:
    """One for each run."""

    seconds: float = math.inf
    passes: float = math.inf
    """With `seconds`, the budget."""
    keeps_last: bool = False
    """The true x is not a solution, so the iterate nearest to it is no answer that the solver could have given."""
    iterates: dict[int, np.ndarray] | None = None
    """If given, it receives x at each point of the history."""
    cpu_share: float = math.nan
    """Receives the processor time over the wall time, while the clock ran."""

    @property
    def budgeted(self) -> bool:
        return min(self.seconds, self.passes) < math.inf

    def spent(self, passes: float, seconds: float) -> str:
        """Why the run must end, if it must."""
        if passes >= self.passes * (1 - 1e-12):
            return f"used its budget of {self.passes:g} passes"
        return f"used its budget of {self.seconds:g} s" if seconds >= self.seconds else ""

    def limit(self, pace: Pace, passes: float, seconds: float, m: int) -> Pace:
        """A pace that pauses when the budget is expected to run out."""
        left = self.passes - passes
        if self.seconds < math.inf:
            left = min(left, passes * min(_MOST_GROWTH, self.seconds / max(seconds, 1e-9) - 1))
        return pace._replace(rows=min(pace.rows, max(1.0, left * m * (1 - 1e-12))))
