"""What counts as done: the true residual of an iterate, against the tolerance and against rounding."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from iskrylov.contracts.task import Task
from iskrylov.driver.scaled_tests import ScaledTests, Shortfall
from iskrylov.driver.system import System
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import widened
from iskrylov.matrices.streamed import StreamedMatrix

_AT_FLOOR, _NEAR_FLOOR = 8.0, 1000.0
"""Multiples of the rounding level: where any method must stop, and where a stalled one may."""


@dataclass(slots=True)
class Check:
    """The truth about one iterate."""

    x: np.ndarray
    residual: float = math.inf
    measure: float = math.inf
    """The residual; for least squares, the better of LSQR's two tests, in the units of the residual."""
    floor: float = 0.0
    """The rounding level of the measure."""
    met: bool = False
    """Whether to stop here."""
    enough: bool = False
    """Whether it would count as converged, though the solver may have asked to go further."""
    plain: float = math.inf
    """The measure before any scaled test, which is what a solver's estimate is of."""
    cause: str = ""
    """Why a scaled test failed."""
    error: float = math.nan

    @property
    def at_floor(self) -> bool:
        """Whether nothing but rounding is left."""
        return self.measure <= _AT_FLOOR * self.floor

    def near(self, floor: float) -> bool:
        """Whether rounding at this level could explain what is left."""
        return self.measure <= _NEAR_FLOOR * floor


def better(first: Check, second: Check) -> Check:
    """The first, in a tie."""
    return min(first, second, key=lambda check: (not check.met, not check.enough, check.measure))


class Checker:
    """‖b − Ax‖ ≤ tolerance, or for least squares also ‖Aᴴr‖ ≤ slope·‖r‖. If `strict`, the scaled tests too."""

    def __init__(self, system: System, task: Task, verify: bool, strict: bool) -> None:
        self._system, self._task, self._verify, self.strict = system, task, verify, strict
        self.tolerance, self._slope = task.tolerance, task.slope
        """The caller's."""
        self._rtol = self.tolerance / system.b_norm if system.b_norm else 0.0
        self.spent = 0.0
        """In passes."""
        self._latest: tuple[Any, ...] = None, None, None

    def __call__(self, x: np.ndarray, zero: bool = False, optimal: bool = False) -> Check:
        """`zero` says that x = 0, which spares a product, and `optimal` that no x has a smaller residual."""
        system, matrix, task = self._system, self._system.matrix, self._task
        reach = 0.0 if zero else system.reach(x)
        if not reach <= system.eps**-3 * (matrix.frobenius + system.b_norm):
            return Check(x)
        r = gradient = None
        if task.sides is not None and (
            known := matrix.kept.get("residuals", {}).get((task.sides.shape[1], (x + 0).tobytes()))
        ):
            r, gradient = known
            residual, self.spent = norm(r), self.spent + (not zero) + (gradient is not None)
        elif self._slope is not None:
            r = widened(system.b) if zero else matrix.residual(system.b, x)
            residual, gradient = norm(r), matrix.rmatvec(r)
            self.spent += 1 if zero else 2
        elif zero:
            residual = system.b_norm
        elif isinstance(matrix, StreamedMatrix) and not self._verify:
            residual, share = matrix.sampled_residual_norm(system.b, x, task.rng)
            self.spent += share
        elif matrix.surveyed and system.even:
            residual = matrix.residual_norm(system.b, x)
            self.spent += 1
        else:
            residual = norm(r := matrix.residual(system.b, x))
            self.spent += 1
        floor = system.rounding_level(x, reach)
        check = Check(x.copy(), residual, residual, floor)
        self._latest = check.x, r, gradient
        fits, flat, reached = residual <= self.tolerance, False, residual <= task.tolerance
        if gradient is not None and self._slope is not None and not reached:
            steepness = norm(gradient)
            flat, reached = steepness <= self._slope * residual, steepness <= (task.slope or 0) * residual
            if steepness and (second := steepness / matrix.frobenius * system.b_norm / residual) < residual:
                check.measure, check.floor = second, floor * system.b_norm / residual / math.sqrt(min(system.shape))
        check.plain, check.enough = check.measure, fits or flat
        # If the best residual meets the tolerance, what is left in small rows is noise in b, and no fault of x.
        worth_it = self.strict and not system.even and not (fits and optimal)
        if worth_it and (check.enough or check.at_floor or (matrix.balance.wild and not zero)):
            self._look_closer(check, r, gradient, fits)
        check.met = check.enough and (reached or optimal or check.at_floor)
        return check

    def shortfall(self, x: np.ndarray) -> Shortfall:
        """What the scaled tests make of an x that has passed the plain ones."""
        checked, r, gradient = self._latest
        if checked is not x or r is None:
            r = self._system.matrix.residual(self._system.b, x)
            gradient = None if self._slope is None else self._system.matrix.rmatvec(r)
        return self._shortfall(x, r, gradient, norm(r) <= self.tolerance)

    def is_least_squares(self, x: np.ndarray) -> bool:
        """Whether the residual is orthogonal to every column, to half the digits."""
        matrix, r = self._system.matrix, self._system.matrix.residual(self._system.b, x)
        self.spent += 2
        return not ScaledTests(self._system, x, r, self._system.eps**0.5).of_columns(matrix.rmatvec(r)).cause

    def _look_closer(self, check: Check, r: np.ndarray | None, gradient: np.ndarray | None, fits: bool) -> None:
        system = self._system
        if r is None:
            r, self.spent = system.matrix.residual(system.b, check.x), self.spent + 1
        found = self._shortfall(check.x, r, gradient, fits)
        if found.cause:
            check.enough, check.cause = False, found.cause
            if check.at_floor or found.level * system.b_norm > check.measure:
                check.measure, check.floor = found.level * system.b_norm, found.floor * system.b_norm

    def _shortfall(self, x: np.ndarray, r: np.ndarray, gradient: np.ndarray | None, fits: bool) -> Shortfall:
        if self._system.b_norm == 0:
            return Shortfall()
        tests = ScaledTests(self._system, x, r, self._rtol)
        return tests.of_equations() if gradient is None or fits else tests.of_columns(gradient)
