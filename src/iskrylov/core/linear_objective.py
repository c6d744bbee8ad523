"""What counts as done for an objective that is measured by b − Ax."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from iskrylov.core.geometry import Geometry
from iskrylov.core.linear_system import LinearSystem
from iskrylov.core.objective import Check, Goal, Objective, squared_ratio
from iskrylov.core.problem import Problem
from iskrylov.core.scaled_tests import ScaledTests
from iskrylov.kernels.pauses import YieldAt
from iskrylov.kernels.vectors import norm
from iskrylov.linalg.lsqr import LsqrRun
from iskrylov.linalg.orthogonal import Orthogonal
from iskrylov.matrices.base import Matrix, widened
from iskrylov.matrices.streamed import StreamedMatrix

CAVEAT = ", but x may be far from the solution, since "

# Within these sizes the error of an x is found by QR, and beyond them by LSQR.
_MOST_QR_FLOPS = 2e9
_MOST_QR_ENTRIES = 4e6
_MOST_PRODUCTS_TO_WRITE_OUT = 200


class _Residual(NamedTuple):
    """‖r‖ and the passes made for it; with r and the gradient Aᴴr where they will be needed."""

    size: float
    passes: float
    r: np.ndarray | None = None
    gradient: np.ndarray | None = None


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
        """The norm and the prox that the paper's loop uses for this objective."""
        return Geometry()

    def length(self, v: np.ndarray, product: Callable[[np.ndarray], np.ndarray]) -> float:
        """The norm in which errors are measured, given the product with A."""
        return norm(v)

    def error(self, x: np.ndarray, problem: Problem) -> float:
        assert problem.x is not None and problem.x0 is not None
        now = self.length(x - problem.x, problem.A.dot)
        at_first = self.length(problem.x0 - problem.x, problem.A.dot)
        return squared_ratio(now, at_first)

    def residual(self, x: np.ndarray, problem: Problem) -> float:
        return norm(problem.b - problem.A @ x) / (norm(np.asarray(problem.b)) or 1)

    def check(self, x: np.ndarray, problem: LinearSystem, goal: Goal, aim: float, optimal: bool = False) -> Check:
        """What a run is judged by, in place of `residual`: it also finds the rounding level, and sees small rows.

        `aim` is the solver's inner tolerance, and `optimal` its word that no x has a smaller residual.
        """
        matrix = problem.matrix
        is_zero = x is problem.x0 and not problem.x0_norm
        size_of_terms = 0.0 if is_zero else problem.size_of_terms(x)
        if not size_of_terms <= problem.eps**-3 * (matrix.frobenius + problem.b_norm):
            return Check(x)  # The products could overflow.

        residual = self._residual(x, problem, goal, is_zero)
        fits = residual.size <= goal.tolerance
        check = Check(
            x.copy(),
            residual=residual.size,
            measure=residual.size,
            floor=problem.rounding_level(x, size_of_terms),
            passes=residual.passes,
            enough=fits,
            met=fits and not residual.size > aim * problem.b_norm,
        )
        if residual.gradient is not None and not check.met:
            _apply_gradient_test(check, problem, goal, aim, norm(residual.gradient))
        check.plain = check.measure
        if fits:
            check.reason = "the residual meets the tolerance"
        elif check.enough:
            check.reason = "x is a least-squares solution, to the tolerance"

        # If the best residual meets the tolerance, what is left in small rows is noise in b, and no fault of x.
        is_best_fit = goal.strict and fits and optimal
        if problem.b_norm and not problem.well_scaled and not is_best_fit:
            may_mislead = goal.strict and (check.at_floor or (matrix.balance.badly_scaled and not is_zero))
            if check.enough or may_mislead:
                _apply_scaled_tests(check, problem, goal, residual.r, None if fits else residual.gradient)
        check.met = check.enough and (check.met or optimal or check.at_floor)
        return check

    def distance(self, x: np.ndarray, problem: LinearSystem, passes: float) -> float:
        """‖x − x*‖ or NaN, for about this much work. No iteration can see all of the error, so it is solved for."""
        matrix = problem.matrix.explicit()
        m, n = problem.shape
        qr_is_cheap = m * n <= _MOST_QR_ENTRIES and m * n * min(m, n) <= _MOST_QR_FLOPS
        if qr_is_cheap and (matrix.storage != "operator" or min(m, n) <= _MOST_PRODUCTS_TO_WRITE_OUT):
            solution = Orthogonal(matrix.dense(), matrix.entry_eps).solve(problem.b, problem.x0)
            return math.hypot(norm(x - solution.x), solution.error)

        r = matrix.residual(problem.b, x)
        size = norm(r)
        if matrix.balance.badly_scaled or not size:
            return math.nan
        # Far enough down that even the share of r that rounding has put into one direction would show.
        low = min(problem.rounding_level(x) / size, 1) * 0.01 / math.sqrt(m)
        run = LsqrRun(matrix, (r / size).astype(problem.dtype), np.zeros_like(x))
        while passes > 0:
            step = run.advance(YieldAt(rows=passes * m, low=low))
            passes -= step.passes
            if step.optimal or step.estimate <= low:
                return math.hypot(size * norm(step.x), problem.eps * norm(x))
        return math.nan

    def _residual(self, x: np.ndarray, problem: LinearSystem, goal: Goal, is_zero: bool) -> _Residual:
        matrix = problem.matrix
        passes = 0 if is_zero else 1
        if not self.consistent:
            passes += 1
        for known, r, gradient in goal.checked:
            if np.array_equal(known, x):
                return _Residual(norm(r), passes, r, gradient)
        if is_zero and self.consistent:
            return _Residual(problem.b_norm, passes, problem.b)
        if goal.sample_by and isinstance(matrix, StreamedMatrix):
            size, share_read = matrix.sampled_residual_norm(problem.b, x, goal.sample_by)
            return _Residual(size, share_read)
        if self.consistent and matrix.surveyed and problem.well_scaled:
            return _Residual(matrix.residual_norm(problem.b, x), passes)
        r = widened(problem.b) if is_zero else matrix.residual(problem.b, x)
        return _Residual(norm(r), passes, r, None if self.consistent else matrix.rmatvec(r))


def _apply_gradient_test(
    check: Check, problem: LinearSystem, goal: Goal, inner_rtol: float, gradient_norm: float
) -> None:
    """LSQR's second test. The measure becomes the better of the two, in the units of the residual."""
    frobenius = problem.matrix.frobenius
    is_flat = gradient_norm <= goal.normal_tolerance * check.residual
    check.enough = check.enough or is_flat
    check.met = is_flat and not gradient_norm > inner_rtol * frobenius * check.residual
    if not gradient_norm:
        return
    second_measure = gradient_norm / frobenius * problem.b_norm / check.residual
    if second_measure < check.residual:
        check.measure = second_measure
        check.floor = check.floor * problem.b_norm / check.residual / math.sqrt(min(problem.shape))


def _apply_scaled_tests(
    check: Check, problem: LinearSystem, goal: Goal, r: np.ndarray | None, gradient: np.ndarray | None
) -> None:
    """A strict goal is held to them. Under any other, a failure only adds a caveat to the message."""
    if r is None:
        r = problem.matrix.residual(problem.b, check.x)
        check.passes += 1
    tests = ScaledTests(problem, check.x, r, goal.tolerance / problem.b_norm)
    level, floor, cause = tests.of_equations() if gradient is None else tests.of_columns(gradient)
    if not cause:
        return
    if not goal.strict:
        check.reason += f"{CAVEAT}{cause}: a scaled test, which auto heeds, is met only to {level:.0e}"
        return
    check.enough = False
    check.reason = cause
    if check.at_floor or level * problem.b_norm > check.measure:
        check.measure = level * problem.b_norm
        check.floor = floor * problem.b_norm


def measures_rse(objective: Objective) -> bool:
    """Whether its error is the relative squared error, in the norm that it gives to lengths."""
    return type(objective).error in (Objective.error, LinearObjective.error)
