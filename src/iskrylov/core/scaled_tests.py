"""The tests that see small rows and small columns, which ‖r‖ and ‖Aᴴr‖ do not. docs/stability.md states them."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from iskrylov.core.linear_system import LinearSystem
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import squares

# A scaled test allows this many times the tolerance, since the plain one is met only just.
_SLACK = 10.0
_SLACK_FOR_UNKNOWNS = 100.0

_ROUNDINGS = 8.0

SMALL_ROWS = "the rows of A differ widely in size, and the small ones are not satisfied"
SMALL_UNKNOWNS = "the columns of A differ widely in size, and the residual is too large to fix the small ones' unknowns"
SMALL_COLUMNS = "A's rows or columns differ widely in size, and r is not orthogonal to the small ones"


class Shortfall(NamedTuple):
    """The worst of the tests that rounding cannot explain."""

    level: float = 0.0
    """The relative tolerance at which it would pass."""
    floor: float = 0.0
    """The rounding level of that."""
    cause: str = ""


class ScaledTests:
    """For one x. Each test is skipped, or stops early, as soon as it is known to pass at `rtol`."""

    def __init__(self, problem: LinearSystem, x: np.ndarray, r: np.ndarray, rtol: float) -> None:
        self._matrix = problem.matrix
        self._objective = problem.objective
        self._b = problem.b
        self._x = x
        self._r = r
        self._rtol = rtol
        self._eps = self._matrix.entry_eps

    @np.errstate(all="ignore")
    def of_equations(self) -> Shortfall:
        """Is Ax = b, whatever the units?"""
        matrix = self._matrix
        m, n = matrix.shape
        equilibrating = None
        if matrix.balance.badly_scaled and matrix.storage != "disk":
            equilibrating = self._objective.row_scaling(matrix)

        worst = Shortfall()
        for weights in (matrix.balance.unit_rows, equilibrating):
            if weights is not None:
                worst = max(worst, self._weighted(weights, norm(weights * self._b) * _SLACK, SMALL_ROWS))
        if m < n:
            return worst

        # An evenly spread residual moves xⱼ in inverse proportion to its column.
        weights = np.ones(m) if equilibrating is None else equilibrating
        columns2 = matrix.squared_norms()[1] if equilibrating is None else matrix.column_sums(weights**2)
        change_per_residual = math.sqrt((1 / columns2[columns2 > 0]).mean())
        scale = _SLACK_FOR_UNKNOWNS * norm(self._x) / change_per_residual
        return max(worst, self._weighted(weights, scale, SMALL_UNKNOWNS))

    @np.errstate(all="ignore")
    def of_columns(self, gradient: np.ndarray) -> Shortfall:
        """Is r orthogonal to each column, whatever its size, and wherever its rows lie?"""
        matrix = self._matrix
        r = self._r
        m, n = matrix.shape
        rows2, columns2 = matrix.squared_norms()
        scales = np.sqrt(columns2) * norm(r)
        if matrix.balance.imbalances[0] > _SLACK:
            # A large residual in heavy rows must not excuse a column that has nothing in them.
            terms = abs(r) + abs(self._b) + np.sqrt(rows2 / n) * norm(self._x)
            scales = np.minimum(scales, np.sqrt(m * matrix.column_sums(terms**2)))
        cosines = np.where((columns2 > 0) & (scales > 0), abs(gradient) / (_SLACK * scales), 0)
        if not norm(cosines) > self._rtol * math.sqrt(n):
            return Shortfall()

        rounding_in_gradient = np.sqrt(m * matrix.column_sums(squares(self._rounding) + squares(self._eps * r)))
        cosines[abs(gradient) <= _ROUNDINGS * rounding_in_gradient] = 0
        level = norm(cosines) / math.sqrt(n)
        return Shortfall(level, self._eps, SMALL_COLUMNS) if level > self._rtol else Shortfall()

    def _weighted(self, weights: np.ndarray, scale: float, cause: str) -> Shortfall:
        """The test that ‖weights·r‖ ≤ rtol·scale."""
        size = norm(weights * self._r)
        if not (scale > 0 and size > self._rtol * scale):
            return Shortfall()
        rounding = norm(weights * self._rounding)
        if not size > _ROUNDINGS * rounding:
            return Shortfall()
        return Shortfall(size / scale, rounding / scale, cause)

    @cached_property
    def _rounding(self) -> np.ndarray:
        """Of each entry of r."""
        return self._eps * np.sqrt(4 * self._matrix.row_sums(squares(self._x)) + squares(self._b))
