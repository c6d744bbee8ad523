"""What the driver asks of a stopping rule."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from iskrylov.contracts.task import Step
from iskrylov.driver.result import Status
from iskrylov.kernels.loop import Pace


@dataclass(slots=True)
class Verdict:
    """The end of a run."""

    status: Status
    reason: str
    x: np.ndarray
    residual: float
    error: float = math.nan
    refereed: bool = False


@dataclass(slots=True)
class Restart:
    """Start the solver again from x."""

    x: np.ndarray


class Judge(ABC):
    """A stopping rule. `passes` is always the solver's own count so far."""

    on_clock: bool
    spent = 0.0
    """The passes that the judge itself has made on the clock."""

    @abstractmethod
    def at_start(self) -> Verdict | None:
        """A verdict, if x₀ already settles the matter."""

    @abstractmethod
    def pace(self, iterations: float, passes: float) -> Pace:
        """How far the solver may go, in at most `iterations`, before the next review."""

    @abstractmethod
    def review(self, step: Step, passes: float) -> Verdict | Restart | None:
        """Look at what the solver has yielded."""

    @abstractmethod
    def close(self, step: Step, iterations: int, status: Status, reason: str) -> Verdict:
        """End the run now. The status stands unless the last iterate shows a better one."""
