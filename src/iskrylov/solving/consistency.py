"""Telling an inconsistent system from a slow one.

From inside a row-action method the two look alike. LSQR tells them apart: it drives either the residual
or Aᴴr down to rounding. So while a run makes no progress, LSQR is given a small share of its work.
"""

import numpy as np

from iskrylov.core.scaled_problem import ScaledProblem
from iskrylov.kernels.pauses import YieldAt
from iskrylov.linalg.lsqr import LsqrRun

_DISTINCT, _DISTINCT_IN_DATA = 100.0, 2.0
"""A least-squares residual counts as real at these multiples of the rounding in the arithmetic, and in A's entries."""


def is_distinct(problem: ScaledProblem, residual: float, floor: float) -> bool:
    """Whether rounding, whose level is `floor`, cannot explain this residual."""
    return residual > floor * max(_DISTINCT, _DISTINCT_IN_DATA * problem.matrix.data_eps / problem.eps)


def equilibrated(problem: ScaledProblem) -> ScaledProblem:
    """A system that is consistent just if this one is, and on which LSQR cannot take small for zero."""
    m, n = problem.shape
    rows, columns = problem.matrix.balance.scalings
    rows, columns = np.ones(m) if rows is None else rows, np.ones(n) if columns is None else columns
    b, matrix = rows * problem.b, problem.matrix.rescaled(rows, columns)
    return ScaledProblem(matrix, b / (abs(b).max() or 1), None, problem.objective, posed=True)


class ConsistencyCheck:
    """One LSQR run from x₀ that goes on from call to call."""

    def __init__(self, problem: ScaledProblem) -> None:
        self._problem, self.lsqr = problem, LsqrRun(problem.matrix, problem.b, problem.x0.copy())
        self.spent = 0.0
        self._consistent: bool | None = None

    def finds_no_solution(self, budget: float) -> bool:
        """Go on until a decision, or until `budget` passes have been spent in all."""
        while self._consistent is None and self.spent + 1 <= budget:
            level = self._problem.rounding_level(self.lsqr.x)
            step = self.lsqr.advance(YieldAt(iterations=min(budget - self.spent, 50.0) // 1, low=level))
            self.spent += step.passes
            level = self._problem.rounding_level(step.x)
            if step.estimate <= level or step.optimal:
                self._consistent = not is_distinct(self._problem, step.estimate, level)
        return self._consistent is False
