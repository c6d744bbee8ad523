"""What the driver asks of a stopping rule."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from iskrylov.core.objective import Check
from iskrylov.core.result import Status
from iskrylov.core.step import Step
from iskrylov.kernels.pauses import YieldAt


class Ending(NamedTuple):
    """How a run ended."""

    status: Status
    reason: str
    x: np.ndarray
    residual: float
    error: float = math.nan
    from_lsqr: bool = False

    @classmethod
    def at(cls, check: Check, status: Status, reason: str) -> "Ending":
        """With an iterate that has been checked."""
        return cls(status, reason, check.x, check.residual, check.error)


class Restart(NamedTuple):
    """Start the solver again from x."""

    x: np.ndarray


class StoppingRule(ABC):
    """One for each run. It reads the problem and the run's `Progress`, and changes neither."""

    on_clock = True
    """Whether a user would pay for its work."""
    spent = 0.0
    """The passes that it has made on the clock."""
    latest = math.inf
    """Its measure of the last iterate that it saw, which may not be the one that the run ends with."""

    @abstractmethod
    def at_start(self) -> Ending | None:
        """An ending, if x₀ already settles the matter."""

    @abstractmethod
    def yield_at(self, iterations: float) -> YieldAt:
        """How far the solver may go, in at most `iterations`, before the next review."""

    @abstractmethod
    def review(self, step: Step) -> Ending | Restart | None:
        """Look at what the solver has yielded."""

    @abstractmethod
    def close(self, step: Step, status: Status, reason: str) -> Ending:
        """End the run now. The status stands unless the last iterate shows a better one."""
