"""The tests that see small rows and small columns, which ‖r‖ and ‖Aᴴr‖ do not. docs/stability.md states them."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from iskrylov.core.linear_system import LinearSystem
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import squares

_SLACK, _UNKNOWNS_SLACK = 10.0, 100.0
"""A scaled test allows this many times the tolerance, since the plain one is met only just."""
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
        self._matrix, self._b, self._x, self._r, self._rtol = problem.matrix, problem.b, x, r, rtol
        self._eps = self._matrix.entry_eps

    @np.errstate(all="ignore")
    def of_equations(self) -> Shortfall:
        """Is Ax = b, whatever the units?"""
        balance = self._matrix.balance
        rows = balance.scalings[0] if balance.badly_scaled and self._matrix.storage != "disk" else None
        tests = [
            (weights, norm(weights * self._b) * _SLACK, SMALL_ROWS)
            for weights in (balance.unit_rows, rows)
            if weights is not None
        ]
        if self._matrix.shape[0] >= self._matrix.shape[1]:
            # An evenly spread residual moves xⱼ in inverse proportion to its column.
            weights = np.ones(len(self._b)) if rows is None else rows
            columns2 = self._matrix.squared_norms()[1] if rows is None else self._matrix.column_sums(rows**2)
            tests.append(
                (
                    weights,
                    _UNKNOWNS_SLACK * norm(self._x) / math.sqrt((1 / columns2[columns2 > 0]).mean()),
                    SMALL_UNKNOWNS,
                )
            )
        worst = Shortfall()
        for weights, scale, cause in tests:
            size = norm(weights * self._r)
            if (
                scale > 0
                and size > self._rtol * scale
                and size > _ROUNDINGS * (floor := norm(weights * self._rounding))
            ):
                worst = max(worst, Shortfall(size / scale, floor / scale, cause))
        return worst

    @np.errstate(all="ignore")
    def of_columns(self, gradient: np.ndarray) -> Shortfall:
        """Is r orthogonal to each column, whatever its size, and wherever its rows lie?"""
        matrix, r, (rows2, columns2) = self._matrix, self._r, self._matrix.squared_norms()
        (m, n), filled = matrix.shape, columns2 > 0
        scales = np.sqrt(columns2) * norm(r)
        if matrix.balance.imbalances[0] > _SLACK:
            # A large residual in heavy rows must not excuse a column that has nothing in them.
            nearby = abs(r) + abs(self._b) + np.sqrt(rows2 / n) * norm(self._x)
            scales = np.minimum(scales, np.sqrt(m * matrix.column_sums(nearby**2)))
        shares = np.where(filled & (scales > 0), abs(gradient) / (_SLACK * scales), 0)
        if not norm(shares) > self._rtol * math.sqrt(n):
            return Shortfall()
        floors = np.sqrt(m * matrix.column_sums(squares(self._rounding) + squares(self._eps * r)))
        shares[abs(gradient) <= _ROUNDINGS * floors] = 0
        level = norm(shares) / math.sqrt(n)
        return Shortfall(level, self._eps, SMALL_COLUMNS) if level > self._rtol else Shortfall()

    @cached_property
    def _rounding(self) -> np.ndarray:
        """Of each entry of r."""
        return self._eps * np.sqrt(4 * self._matrix.row_sums(squares(self._x)) + squares(self._b))
