"""Telling an inconsistent system from a slow one.

From inside a row-action method the two look alike. LSQR tells them apart: it drives either the residual
or Aᴴr down to rounding. So while a run makes no progress, LSQR is given a small share of its work.
"""

import numpy as np

from iskrylov.driver.system import System
from iskrylov.engines.lsqr import LsqrRun
from iskrylov.kernels.loop import Pace

_DISTINCT, _DISTINCT_IN_DATA = 100.0, 2.0
"""A least-squares residual counts as real at these multiples of the rounding in the arithmetic, and in A's entries."""


def is_distinct(system: System, residual: float, floor: float) -> bool:
    """Whether rounding, whose level is `floor`, cannot explain this residual."""
    return residual > floor * max(_DISTINCT, _DISTINCT_IN_DATA * system.matrix.data_eps / system.eps)


def equilibrated(system: System) -> System:
    """A system that is consistent just if this one is, and on which LSQR cannot take small for zero."""
    m, n = system.shape
    rows, columns = system.matrix.balance.scalings
    rows, columns = np.ones(m) if rows is None else rows, np.ones(n) if columns is None else columns
    b = rows * system.b
    return System(system.matrix.rescaled(rows, columns), (b / (abs(b).max() or 1)).astype(system.dtype), None, None)


class Referee:
    """One LSQR run from x₀ that goes on from call to call."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._lsqr = LsqrRun(system.matrix, system.b, system.x0.copy())
        self.spent = 0.0
        self.consistent: bool | None = None

    @property
    def x(self) -> np.ndarray:
        """LSQR's iterate."""
        return self._lsqr.x

    def work(self, budget: float) -> None:
        """Go on until a decision, or until `budget` passes have been spent in all."""
        system = self._system
        while self.consistent is None and self.spent + 1 <= budget:
            level = system.rounding_level(self._lsqr.x)
            step = self._lsqr.advance(Pace(iterations=min(budget - self.spent, 50.0) // 1, low=level))
            self.spent += step.passes
            level = system.rounding_level(step.x)
            if step.estimate <= level or step.optimal:
                self.consistent = not is_distinct(system, step.estimate, level)
