"""Watching the residual for a solver that cannot pause by itself when it is low, so that it is stopped as promptly."""

import math

import numpy as np

from iskrylov.core.posed import PosedProblem
from iskrylov.core.step import Step
from iskrylov.kernels.vectors import norm
from iskrylov.linalg.trend import Trend
from iskrylov.matrices.stored import StoredMatrix

# Bounds on the gap between looks, as shares of the run. Within its first pass, a run may quadruple.
_LEAST_GAP_SHARE = 0.02
_MOST_GAP_SHARE = 0.12
_MOST_EARLY_GAP_SHARE = 3.0

# A look reads this share of the rows that the solver has read since the last, within these bounds.
_ROW_SHARE = 1 / 16
_LEAST_ROWS = 16
_MOST_ROWS = 256
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class ResidualMonitor:
    """It says when to look next. To a solver with no estimate of its own, it gives one from a few rows."""

    def __init__(self, problem: PosedProblem, first_measure: float) -> None:
        m, n = problem.shape
        self._problem = problem
        self._trend = Trend(first_measure)
        self._looked_at = 0.0
        self.next_at = min(1.0, n / m)
        self._lowest: np.ndarray | None = None
        self._lowest_estimate = first_measure
        self._rows_read = 0

    @property
    def passes(self) -> float:
        """What its looks have cost."""
        return self._rows_read / len(self._problem.b)

    def look(self, step: Step, passes: float, target: float) -> bool:
        """Fill in the step's estimate, if it has none and one is due. False means that only a full check can tell."""
        if math.isnan(step.estimate):
            step.lowest = self._lowest
            step.lowest_estimate = self._lowest_estimate
            if passes < self.next_at:
                return True
            step.estimate = self._sampled_residual(step.x, passes)
            if math.isnan(step.estimate):
                return False
            if 0 < 2 * step.estimate < self._lowest_estimate:
                self._lowest = step.x.copy()
                self._lowest_estimate = step.estimate
        self._plan_next_look(passes, step.estimate, target, least_gap=0.0)
        return True

    def learn(self, passes: float, measure: float, best_measure: float, target: float) -> None:
        """Learn from a full check, and from the best so far."""
        self._lowest_estimate = best_measure
        if passes > self._looked_at:
            self._plan_next_look(passes, measure, target, least_gap=min(1.0, passes))

    def _plan_next_look(self, passes: float, level: float, target: float, least_gap: float) -> None:
        self._trend.note(passes, level)
        least = max(least_gap, _LEAST_GAP_SHARE * passes)
        most = max(min(1.0, _MOST_EARLY_GAP_SHARE * passes), _MOST_GAP_SHARE * passes)
        self._looked_at = passes
        # A hair less, since a count of passes is a sum of rounded fractions.
        self.next_at = passes + 0.999 * self._trend.gap(target, least, most)

    def _sampled_residual(self, x: np.ndarray, passes: float) -> float:
        """An estimate of ‖b − Ax‖; or NaN where a few rows cannot give one, or would save little."""
        matrix = self._problem.matrix
        b = self._problem.b
        m = len(b)
        count = int(min(_MOST_ROWS, max(_LEAST_ROWS, _ROW_SHARE * (passes - self._looked_at) * m)))
        if not isinstance(matrix, StoredMatrix) or not self._problem.consistent or 4 * count > m:
            return math.nan
        # These rows are evenly spread, are never the same, and take nothing from the solver's generator.
        fractions = np.arange(self._rows_read, self._rows_read + count) * _GOLDEN_RATIO % 1
        rows = (fractions * m).astype(np.uint32)
        self._rows_read += count
        if not norm(x) < matrix.eps**-3:
            return math.inf
        return norm(b[rows] - matrix.matvec(x, rows)) * math.sqrt(m / count)
