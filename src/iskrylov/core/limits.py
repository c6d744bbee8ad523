"""The most work that a run may do, whatever its stopping rule."""

import math
from typing import NamedTuple

from iskrylov.core.result import Status
from iskrylov.kernels.pauses import YieldAt

_MOST_GROWTH = 3.0
"""A run's speed so far is trusted for this many times its length."""


def default_passes(shape: tuple[int, int]) -> int:
    """The work after which a run with no other limit gives up."""
    return max(20_000, 200 * min(shape))


class Tally(NamedTuple):
    """The work of a run up to some point, with that of its checks."""

    iterations: int
    passes: float
    seconds: float


class Budget(NamedTuple):
    """A study's limits. Using them up is no failure."""

    passes: float = math.inf
    seconds: float = math.inf

    def used_up(self, tally: Tally) -> tuple[Status, str] | None:
        """How the run must end, if it must."""
        if tally.passes >= self.passes * (1 - 1e-12):
            return Status.STOPPED, f"used its budget of {self.passes:g} passes"
        return (Status.STOPPED, f"used its budget of {self.seconds:g} s") if tally.seconds >= self.seconds else None

    def restrict(self, yield_at: YieldAt, tally: Tally, m: int) -> YieldAt:
        """So that the solver pauses when the budget is expected to run out."""
        left = self.passes - tally.passes
        if self.seconds < math.inf:
            left = min(left, tally.passes * min(_MOST_GROWTH, self.seconds / max(tally.seconds, 1e-9) - 1))
        return yield_at._replace(rows=min(yield_at.rows, max(1.0, left * m * (1 - 1e-12))))
