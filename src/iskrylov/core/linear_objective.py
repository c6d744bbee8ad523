"""What counts as done for an objective that is measured by b − Ax."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np

from iskrylov.core.objective import Check, Goal, Objective, squared_ratio
from iskrylov.core.problem import Problem
from iskrylov.core.scaled_problem import ScaledProblem
from iskrylov.core.scaled_tests import ScaledTests
from iskrylov.family.geometries import Geometry
from iskrylov.kernels.pauses import YieldAt
from iskrylov.kernels.vectors import norm
from iskrylov.linalg.lsqr import LsqrRun
from iskrylov.linalg.orthogonal import Orthogonal
from iskrylov.matrices.base import Matrix, widened
from iskrylov.matrices.streamed import StreamedMatrix

CAVEAT = ", but x may be far from the solution, since "
_MOST_FLOPS, _MOST_ENTRIES, _MOST_PRODUCTS = 2e9, 4e6, 200
"""Up to here QR finds the error, and beyond it LSQR."""


class LinearObjective(Objective):
    """Done means ‖r‖ ≤ tolerance; or, unless it is `consistent`, ‖Aᴴr‖ ≤ normal tolerance·‖r‖, as in LSQR."""

    consistent = False
    """Whether it asks that Ax = b hold. A few rows can then estimate the measure, and there may be no solution."""
    plateaus = False
    """Whether x can stand still for long, or move away from x*, in a sound run."""
    preconditionable = True
    """Whether `left` and `right` leave the problem of the same kind."""

    def pose(self, matrix: Matrix, b: np.ndarray, x0: np.ndarray) -> tuple[Matrix, np.ndarray]:
        """The A and b that solvers are given. It may refuse them."""
        return matrix, b

    def scaled(self, shift: int) -> Self:
        """The same objective, for an x that is 2^shift times as large."""
        return self

    def geometry(self, line_search: bool) -> Geometry:
        """That in which the family's loop finds its x."""
        return Geometry()

    def length(self, v: np.ndarray, product: Callable[[np.ndarray], np.ndarray]) -> float:
        """The norm in which errors are measured, given the product with A."""
        return norm(v)

    def error(self, x: np.ndarray, problem: Problem) -> float:
        return squared_ratio(*(self.length(v - problem.x, problem.A.dot) for v in (x, problem.x0)))  # type: ignore[operator]

    def residual(self, x: np.ndarray, problem: Problem) -> float:
        return norm(problem.b - problem.A @ x) / (norm(np.asarray(problem.b)) or 1)

    def check(self, x: np.ndarray, problem: ScaledProblem, goal: Goal, aim: float, optimal: bool = False) -> Check:
        """What the driver asks in place of `residual`: it also finds the rounding level, and sees small rows."""
        matrix, b_norm, zero = problem.matrix, problem.b_norm, x is problem.x0 and not problem.x0_norm
        reach = 0.0 if zero else problem.reach(x)
        if not reach <= problem.eps**-3 * (matrix.frobenius + b_norm):
            return Check(x)
        residual, r, gradient, passes = self._residual(x, problem, goal, zero)
        floor, fits = problem.rounding_level(x, reach), residual <= goal.tolerance
        check = Check(x.copy(), residual, residual, floor, passes, fits, fits and not residual > aim * b_norm)
        if gradient is not None and not check.met:
            steepness = norm(gradient)
            flat = steepness <= goal.normal_tolerance * residual
            check.enough, check.met = fits or flat, flat and not steepness > aim * matrix.frobenius * residual
            if steepness and (second := steepness / matrix.frobenius * b_norm / residual) < residual:
                check.measure, check.floor = second, floor * b_norm / residual / math.sqrt(min(problem.shape))
        check.plain = check.measure
        if check.enough:
            check.reason = (
                "the residual meets the tolerance" if fits else "x is a least-squares solution, to the tolerance"
            )
        # If the best residual meets the tolerance, what is left in small rows is noise in b, and no fault of x.
        if b_norm and not problem.well_scaled and not (goal.strict and fits and optimal):
            worth_it = goal.strict and (check.at_floor or (matrix.balance.badly_scaled and not zero))
            if check.enough or worth_it:
                _apply_scaled_tests(check, problem, goal, r, None if fits else gradient)
        check.met = check.enough and (check.met or optimal or check.at_floor)
        return check

    def distance(self, x: np.ndarray, problem: ScaledProblem, passes: float) -> float:
        """‖x − x*‖ or NaN, for about this much work. No iteration can see all of the error, so it is solved for."""
        matrix, (m, n), floor = problem.matrix.explicit(), problem.shape, problem.rounding_level(x)
        cheap = m * n <= _MOST_ENTRIES and m * n * min(m, n) <= _MOST_FLOPS
        if cheap and (matrix.storage != "operator" or min(m, n) <= _MOST_PRODUCTS):
            solution = Orthogonal(matrix.dense(), matrix.entry_eps).solve(problem.b, problem.x0)
            return math.hypot(norm(x - solution.x), solution.error)
        r = matrix.residual(problem.b, x)
        if matrix.balance.badly_scaled or not (size := norm(r)):
            return math.nan
        # Far enough down that even the share of r that rounding has put into one direction would show.
        low = min(floor / size, 1) * 0.01 / math.sqrt(m)
        run = LsqrRun(matrix, (r / size).astype(problem.dtype), np.zeros_like(x))
        while passes > 0:
            step = run.advance(YieldAt(rows=passes * m, low=low))
            passes -= step.passes
            if step.optimal or step.estimate <= low:
                return math.hypot(size * norm(step.x), problem.eps * norm(x))
        return math.nan

    def _residual(
        self, x: np.ndarray, problem: ScaledProblem, goal: Goal, zero: bool
    ) -> tuple[float, np.ndarray | None, np.ndarray | None, float]:
        """‖r‖; r and Aᴴr, where they will be needed; and the passes made."""
        matrix, b, passes = problem.matrix, problem.b, (not zero) + (not self.consistent)
        for known, r, gradient in goal.checked:
            if np.array_equal(known, x):
                return norm(r), r, gradient, passes
        if zero and self.consistent:
            return problem.b_norm, b, None, passes
        if goal.sample_by and isinstance(matrix, StreamedMatrix):
            residual, share = matrix.sampled_residual_norm(b, x, goal.sample_by)
            return residual, None, None, share
        if self.consistent and matrix.surveyed and problem.well_scaled:
            return matrix.residual_norm(b, x), None, None, passes
        r = widened(b) if zero else matrix.residual(b, x)
        return norm(r), r, None if self.consistent else matrix.rmatvec(r), passes


def _apply_scaled_tests(
    check: Check, problem: ScaledProblem, goal: Goal, r: np.ndarray | None, gradient: np.ndarray | None
) -> None:
    """A strict goal is held to them. Any other is only told."""
    if r is None:
        r, check.passes = problem.matrix.residual(problem.b, check.x), check.passes + 1
    tests = ScaledTests(problem, check.x, r, goal.tolerance / problem.b_norm)
    level, floor, cause = tests.of_equations() if gradient is None else tests.of_columns(gradient)
    if cause and not goal.strict:
        check.reason += f"{CAVEAT}{cause}: a scaled test, which auto heeds, is met only to {level:.0e}"
    elif cause:
        check.enough, check.reason = False, cause
        if check.at_floor or level * problem.b_norm > check.measure:
            check.measure, check.floor = level * problem.b_norm, floor * problem.b_norm


def measures_rse(objective: Objective) -> bool:
    """Whether its error is the relative squared error, in the norm that it gives to lengths."""
    return type(objective).error in (Objective.error, LinearObjective.error)
