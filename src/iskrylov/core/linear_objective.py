"""What counts as done for an objective that is measured by b − Ax."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from iskrylov.core.distance import distance_by_lsqr, distance_by_qr, qr_is_cheap
from iskrylov.core.geometry import Geometry, ProxGeometry
from iskrylov.core.linear_system import LinearSystem
from iskrylov.core.objective import Check, Goal, Objective, squared_ratio
from iskrylov.core.problem import Problem
from iskrylov.core.prox_minimiser import prox_minimiser
from iskrylov.core.scaled_tests import ScaledTests
from iskrylov.errors import NotApplicable
from iskrylov.kernels.vectors import norm
from iskrylov.linalg.bounds import Bounds
from iskrylov.linalg.orthogonal import Orthogonal, Solution
from iskrylov.matrices.base import Matrix, widened
from iskrylov.matrices.streamed import StreamedMatrix

CAVEAT = ", but x may be far from the solution, since "
_NEAR_ROUNDING = 100.0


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
    any_solution_will_do = False
    """Whether, of many solutions, none is promised. The error is then the distance to the nearest of them."""

    @property
    def feasible_set(self) -> Bounds | None:
        """The bounds that every x must keep to, if there are any."""
        return None

    def within(self, bounds: Bounds) -> "LinearObjective":
        """The objective that asks for the same, within these bounds."""
        raise NotApplicable(f"the objective {self.name or type(self).__name__} takes no bounds")

    def for_start(self, x0: np.ndarray) -> Self:
        """The same objective, made ready for a system that starts from the user's x₀. It may refuse that."""
        return self

    def pose(self, matrix: Matrix, b: np.ndarray, x0: np.ndarray) -> tuple[Matrix, np.ndarray]:
        """The A and b that solvers are given. It may refuse them."""
        return matrix, b

    def require_suitable(self, matrix: Matrix, rtol: float) -> None:
        """Refuse an A that is not of this objective's kind, to within a tolerance that suits the caller's `rtol`."""

    def scaled(self, shift: int) -> Self:
        """The same objective, for an x that is 2^shift times as large."""
        return self

    def geometry(self, line_search: bool) -> Geometry:
        """The norm and the prox that the paper's loop uses for this objective."""
        return Geometry()

    def row_scaling(self, matrix: Matrix) -> np.ndarray | None:
        """The factors for the rows that equilibrate a badly scaled A, or None if only its columns need any."""
        return matrix.balance.scalings[0]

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
        if problem.bounds and residual.gradient is not None:
            residual = residual._replace(gradient=problem.bounds.projected(residual.gradient, x))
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
            where = " within the bounds" if problem.bounds else ""
            check.reason = f"x is a least-squares solution{where}, to the tolerance"

        # If the best residual meets the tolerance, what is left in small rows is noise in b, and no fault of x.
        is_best_fit = goal.strict and fits and optimal
        if problem.b_norm and not problem.well_scaled and not is_best_fit:
            may_mislead = goal.strict and (check.at_floor or (matrix.balance.badly_scaled and not is_zero))
            if check.enough or may_mislead:
                gradient = None if fits else residual.gradient
                if _falls_short_when_scaled(check, problem, goal, aim, residual.r, gradient):
                    optimal = False  # The solver speaks only of the plain norms.
        check.met = check.enough and (check.met or optimal or check.at_floor)
        return check

    def solve_factored(self, factored: Orthogonal, b: np.ndarray, x0: np.ndarray) -> Solution | None:
        """Its x* from a QR factorization of A, or None. It is `auto`'s last resort, and the truth for `distance`."""
        geometry = self.geometry(False)
        if isinstance(geometry, ProxGeometry):
            return prox_minimiser(geometry, factored, b)
        return factored.solve(b, x0) if geometry.linear else None

    def distance(self, x: np.ndarray, problem: LinearSystem, passes: float) -> float:
        """‖x − x*‖ or NaN, for about this much work. No iteration can see all of the error, so it is solved for."""
        if qr_is_cheap(problem):
            start = x if self.any_solution_will_do else problem.x0
            return distance_by_qr(problem, x, lambda factored: self.solve_factored(factored, problem.b, start))
        rng = np.random.default_rng(0)
        distance = self.distance_by_iteration(x, problem, passes, rng)
        if math.isnan(distance) or problem.residual_norm(x) > _NEAR_ROUNDING * problem.rounding_level(x):
            return distance
        # The error is then that of rounding, and one random pattern of it can all but miss the worst direction.
        return max(distance, self.distance_by_iteration(x, problem, passes, rng))

    def distance_by_iteration(
        self, x: np.ndarray, problem: LinearSystem, passes: float, rng: np.random.Generator
    ) -> float:
        """The same where A is too large to factor. It takes x to be of the right form, and only short of Ax = b."""
        geometry = self.geometry(False)
        if geometry.linear:
            return distance_by_lsqr(problem, x, passes, rng)
        if not isinstance(geometry, ProxGeometry):
            return math.nan
        free = x != 0
        for limit in geometry.domain(len(x)) or ():
            free &= x != limit
        return distance_by_lsqr(problem, x, passes, rng, free)

    def why_slow(self, x: np.ndarray, problem: LinearSystem) -> str:
        """If the objective's own options are why a run has ended short at x, the cause and its remedy."""
        return ""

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
    if not (gradient_norm and problem.b_norm):  # With b = 0 the system is consistent, and the first test decides.
        return
    second_measure = gradient_norm / frobenius * problem.b_norm / check.residual
    if second_measure < check.residual:
        check.measure = second_measure
        check.floor = check.floor * problem.b_norm / check.residual / math.sqrt(min(problem.shape))


def _falls_short_when_scaled(
    check: Check, problem: LinearSystem, goal: Goal, aim: float, r: np.ndarray | None, gradient: np.ndarray | None
) -> bool:
    """Apply the scaled tests. A strict goal is held to them; under any other, a failure only adds a caveat."""
    if r is None:
        r = problem.matrix.residual(problem.b, check.x)
        check.passes += 1
    callers_rtol = goal.tolerance / problem.b_norm
    rtol = callers_rtol
    if goal.strict and (gradient is not None or problem.matrix.balance.badly_scaled):
        rtol = min(rtol, aim)
    tests = ScaledTests(problem, check.x, r, rtol)
    level, floor, cause = tests.of_equations() if gradient is None else tests.of_columns(gradient)
    if not cause:
        return False
    if not goal.strict:
        check.reason += f"{CAVEAT}{cause}: a scaled test, which auto heeds, is met only to {level:.0e}"
        return False
    check.met = False
    if level > callers_rtol:
        check.enough = False
        check.reason = cause
    if check.at_floor or level * problem.b_norm > check.measure:
        check.measure = level * problem.b_norm
        check.floor = floor * problem.b_norm
    return True


def measures_rse(objective: Objective) -> bool:
    """Whether its error is the relative squared error, in the norm that it gives to lengths."""
    return type(objective).error in (Objective.error, LinearObjective.error)
