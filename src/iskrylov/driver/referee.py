"""Telling an inconsistent system from a slow one.

From inside a row-action method the two look alike. LSQR tells them apart: it drives either the residual
or Aᴴr down to rounding. So while a run makes no progress, LSQR is given a small share of its work.
"""

import numpy as np

from iskrylov.driver.system import System
from iskrylov.engines.lsqr import LsqrRun
from iskrylov.kernels.loop import Pace

DISTINCT = 100.0
"""A least-squares residual counts as real if it is this many times the rounding level."""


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
            if step.estimate <= level or (step.optimal and step.estimate <= DISTINCT * level):
                self.consistent = True
            elif step.optimal:
                self.consistent = False
