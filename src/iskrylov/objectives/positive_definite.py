"""Positive definite systems."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from iskrylov import NotApplicable, Problem
from iskrylov.objectives.nearest import Nearest
from iskrylov.toolkit import Check, EnergyNorm, Geometry, Matrix, norm

INDEFINITE = "A is indefinite, and not positive definite as the objective says; solve it without that objective"
_SUSPECT_RISE = 10.0
"""The curvature along x is looked at once the residual is this many times ‖b‖."""
_ROUNDINGS = 100.0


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

    def pose(self, matrix: Matrix, b: np.ndarray, x0: np.ndarray) -> tuple[Matrix, np.ndarray]:
        m, n = matrix.shape
        if m != n or not matrix.cache.once("hermitian", lambda: _is_hermitian(matrix)):
            fault = "it is not" if m == n else f"it is {m}×{n}"
            raise NotApplicable(f"the objective positive-definite needs A to be symmetric or Hermitian, and {fault}")
        return matrix, b

    def geometry(self, line_search: bool) -> Geometry:
        return EnergyNorm()

    def length(self, v: np.ndarray, product: Callable[[np.ndarray], np.ndarray]) -> float:
        size = norm(v)
        if not 0 < size < math.inf:
            return size
        return size * math.sqrt(abs(np.vdot(v / size, product(v / size))))

    def check(self, x: np.ndarray, problem: Any, *arguments: Any) -> Check:
        """Descent on an indefinite A runs off along negative curvature, so x itself comes to show it."""
        check = super().check(x, problem, *arguments)
        matrix = problem.matrix
        if x is problem.x0 and _diagonal_is_too_small(matrix):
            check.failure = INDEFINITE
        elif check.residual > _SUSPECT_RISE * problem.b_norm and 0 < norm(x) < math.inf:
            unit = x / norm(x)
            curvature = np.vdot(unit, matrix.matvec(unit)).real
            check.passes += 1
            if curvature < -_ROUNDINGS * matrix.entry_eps * matrix.frobenius:
                check.failure = INDEFINITE
        return check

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


def _diagonal_is_too_small(matrix: Matrix) -> bool:
    """In a semidefinite matrix, no row has a squared norm above its diagonal entry times the trace."""
    diagonal = matrix.diagonal() + _ROUNDINGS * matrix.entry_eps * matrix.frobenius
    return bool((matrix.row_norms2() > 2 * diagonal * abs(diagonal).sum()).any())


def _is_hermitian(matrix: Matrix) -> bool:
    """To two thirds of the digits, by two products."""
    u, v = (np.cos(np.arange(matrix.shape[0]) ** 2.0 + k).astype(matrix.dtype) for k in (1, 2))
    allowed = matrix.entry_eps ** (2 / 3)
    image = matrix.matvec(v)
    if not matrix.has_adjoint:
        return abs(np.vdot(u, image) - np.vdot(matrix.matvec(u), v)) <= allowed * matrix.frobenius
    return norm(image - matrix.rmatvec(v)) <= allowed * matrix.frobenius
