"""Watching the residual for a solver that cannot pause by itself when it is low, so that it is stopped as promptly."""

import math

import numpy as np

from iskrylov.core.scaled_problem import ScaledProblem
from iskrylov.core.step import Step
from iskrylov.kernels.vectors import norm
from iskrylov.linalg.trend import Trend
from iskrylov.matrices.stored import StoredMatrix

_LEAST_SHARE, _MOST_SHARE = 0.02, 0.12
"""Bounds on the gap between looks, as shares of the run. Within its first pass, a run may quadruple."""
_LEAST_ROWS, _MOST_ROWS, _ROW_SHARE = 16, 256, 1 / 16
"""A look reads this share of the rows that the solver has read since the last, within these bounds."""
_GOLDEN = (5**0.5 - 1) / 2


class ResidualMonitor:
    """It says when to look next. To a solver with no estimate of its own, it gives one from a few rows."""

    def __init__(self, problem: ScaledProblem, first: float) -> None:
        self._problem, self._trend = problem, Trend(first)
        m, n = problem.shape
        self._looked_at, self.next_at = 0.0, min(1.0, n / m)
        self._lowest: np.ndarray | None = None
        self._lowest_estimate = first
        self._rows_read = 0

    @property
    def spent(self) -> float:
        """In passes."""
        return self._rows_read / len(self._problem.b)

    def look(self, step: Step, passes: float, target: float) -> bool:
        """Fill in the step's estimate, if it has none and one is due. False means that only a full check can tell."""
        if math.isnan(step.estimate):
            step.lowest, step.lowest_estimate = self._lowest, self._lowest_estimate
            if passes < self.next_at:
                return True
            step.estimate = self._sampled(step.x, passes)
            if math.isnan(step.estimate):
                return False
            if 0 < 2 * step.estimate < self._lowest_estimate:
                self._lowest, self._lowest_estimate = step.x.copy(), step.estimate
        self._plan(passes, step.estimate, target, 0.0)
        return True

    def learn(self, passes: float, measure: float, best: float, target: float) -> None:
        """Learn from a full check, and from the best so far."""
        self._lowest_estimate = best
        if passes > self._looked_at:
            self._plan(passes, measure, target, min(1.0, passes))

    def _plan(self, passes: float, level: float, target: float, cost: float) -> None:
        self._trend.note(passes, level)
        most = max(min(1.0, 3 * passes), _MOST_SHARE * passes)
        gap = self._trend.gap(target, max(cost, _LEAST_SHARE * passes), most)
        # A hair less, since a count of passes is a sum of rounded fractions.
        self._looked_at, self.next_at = passes, passes + 0.999 * gap

    def _sampled(self, x: np.ndarray, passes: float) -> float:
        matrix, b = self._problem.matrix, self._problem.b
        count = int(min(_MOST_ROWS, max(_LEAST_ROWS, _ROW_SHARE * (passes - self._looked_at) * len(b))))
        if not isinstance(matrix, StoredMatrix) or not self._problem.consistent or 4 * count > len(b):
            return math.nan
        # Evenly spread, never the same, and with no call on the solver's generator.
        rows = (np.arange(self._rows_read, self._rows_read + count) * _GOLDEN % 1 * len(b)).astype(np.uint32)
        self._rows_read += count
        if not norm(x) < matrix.eps**-3:
            return math.inf
        return norm(b[rows] - matrix.matvec(x, rows)) * math.sqrt(len(b) / count)
