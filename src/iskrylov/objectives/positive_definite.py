"""Positive definite systems."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

import iskrylov
from iskrylov import NotApplicable, Problem
from iskrylov.objectives.definiteness import asymmetry, has_too_small_a_diagonal
from iskrylov.objectives.nearest import Nearest
from iskrylov.toolkit import Bounds, Check, EnergyNorm, Geometry, Matrix, norm, uncertain_residual

INDEFINITE = "A is indefinite, and not positive definite as the objective says; solve it without that objective"
_SUSPECT_RISE = 10.0
"""The curvature along x is looked at once the residual is this many times ‖b‖."""
_ROUNDINGS = 100.0
_RESIDUAL_OF_A_ROUGH_CORRECTION = 1e-3
# A may be this far from Hermitian, since every answer is checked against A as it is.
_ASYMMETRY_PER_RTOL = 0.1
_ASYMMETRY_ALWAYS_ALLOWED = 1e-9


class PositiveDefinite(Nearest):
    """Solve Ax = b for a Hermitian A that is positive definite or semidefinite. Errors are in the norm of A.

    An x has converged if ‖b − Ax‖ ≤ max(rtol·‖b‖, atol). Its error is ‖x − x*‖²_A/‖x₀ − x*‖²_A, where ‖v‖²_A = vᴴAv.
    The paper's loop takes d = SSᴴ(b − Ax) for its direction, and makes it conjugate to the window. If A is singular, x
    need not be the nearest solution.

    Cost:
        A check is one pass. Two products at the start test that A is Hermitian.

    Reference:
        Gower and Richtárik, "Randomized iterative methods for linear systems" (2015), for sketches in the norm of A.
    """

    name = "positive-definite"
    error_name = "RSE in the norm of A"
    preconditionable = False
    any_solution_will_do = True

    def require_suitable(self, matrix: Matrix, rtol: float) -> None:
        m, n = matrix.shape
        needs = "the objective positive-definite needs A to be symmetric or Hermitian"
        if m != n:
            raise NotApplicable(f"{needs}, and it is {m}×{n}")
        allowed = max(_ASYMMETRY_PER_RTOL * rtol, _ASYMMETRY_ALWAYS_ALLOWED, matrix.entry_eps ** (2 / 3))
        found = asymmetry(matrix, allowed)
        if not found <= allowed:
            raise NotApplicable(
                f"{needs}, and it is not: an entry and its mirror image differ by {found:.0e} of the diagonal beside "
                f"them, where {allowed:.0e} is allowed. If that is only rounding, pass (A + A.conj().T) / 2. "
                "Otherwise leave out the objective"
            )

    def within(self, bounds: Bounds) -> NoReturn:
        raise NotApplicable("the objective positive-definite takes no bounds; leave it out to solve Ax = b within them")

    def geometry(self, line_search: bool) -> Geometry:
        return EnergyNorm()

    def row_scaling(self, matrix: Matrix) -> np.ndarray:
        """A unit diagonal is nearly the best scaling of a definite matrix (van der Sluis, 1969)."""
        return matrix.balance.symmetric

    def length(self, v: np.ndarray, product: Callable[[np.ndarray], np.ndarray]) -> float:
        size = norm(v)
        if not 0 < size < math.inf:
            return size
        return size * math.sqrt(abs(np.vdot(v / size, product(v / size))))

    def check(self, x: np.ndarray, problem: Any, *arguments: Any) -> Check:
        """Descent on an indefinite A runs off along negative curvature, so x itself comes to show it."""
        check = super().check(x, problem, *arguments)
        matrix = problem.matrix
        if x is problem.x0 and matrix.cache.once("small diagonal", lambda: has_too_small_a_diagonal(matrix)):
            check.failure = INDEFINITE
        elif check.residual > _SUSPECT_RISE * problem.b_norm and 0 < norm(x) < math.inf:
            unit = x / norm(x)
            curvature = np.vdot(unit, matrix.matvec(unit)).real
            check.passes += 1
            if curvature < -_ROUNDINGS * matrix.entry_eps * matrix.frobenius:
                check.failure = INDEFINITE
        return check

    def distance_by_iteration(self, x: np.ndarray, problem: Any, passes: float, rng: np.random.Generator) -> float:
        """LSQR would square the condition number, so the correction is a definite system too."""
        matrix = problem.matrix
        r, rtol = uncertain_residual(problem, x, rng)
        size = norm(r)
        if not size:
            return 0.0
        rtol = max(rtol, matrix.eps**0.5)
        unit_r = (r / size).astype(matrix.dtype)
        found = iskrylov.solve(matrix, unit_r, objective=self, rtol=rtol, maxiter=int(passes), rng=rng)
        if not (found.converged or found.residual_norm < _RESIDUAL_OF_A_ROUGH_CORRECTION):
            return super().distance_by_iteration(x, problem, passes, rng)
        return math.hypot(size * norm(found.x), matrix.eps * norm(x))

    def solution(self, problem: Problem) -> np.ndarray:
        """In this norm, any solution is as good as the nearest."""
        return super().solution(problem) if problem.x is None else problem.x

    def examples(self, rng: np.random.Generator) -> Iterator[Problem]:
        for n in 1, 2, 3, 6, 12:
            B = rng.integers(-2, 3, (n, n))
            A = B @ B.T + n * np.eye(n)
            x = rng.integers(1, 5, n)
            for x0 in (np.zeros_like(x), x + 1):
                yield Problem(A, A @ x, x, x0=x0)
