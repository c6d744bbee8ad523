"""Positive definite systems."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from iskrylov import NotApplicable, Problem
from iskrylov.objectives.nearest import Nearest
from iskrylov.toolkit import Check, EnergyNorm, Geometry, Matrix, norm

INDEFINITE = "A is indefinite, and not positive definite as the objective says; solve it without that objective"
_RISEN, _ROUNDINGS = 10.0, 100.0


class PositiveDefinite(Nearest):
    """Solve Ax = b for a Hermitian A that is positive definite or semidefinite. Errors are in the norm of A."""

    name, error_name, preconditionable = "positive-definite", "RSE in the norm of A", False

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
        check, matrix = super().check(x, problem, *arguments), problem.matrix
        if x is problem.x0 and _diagonal_is_too_small(matrix):
            check.failure = INDEFINITE
        elif check.residual > _RISEN * problem.b_norm and 0 < (size := norm(x)) < math.inf:
            check.passes += 1
            if np.vdot(x / size, matrix.matvec(x / size)).real < -_ROUNDINGS * matrix.entry_eps * matrix.frobenius:
                check.failure = INDEFINITE
        return check

    def solution(self, problem: Problem) -> np.ndarray:
        """In this norm, any solution is as good as the nearest."""
        return super().solution(problem) if problem.x is None else problem.x

    def examples(self, rng: np.random.Generator) -> Iterator[Problem]:
        for n in 1, 2, 3, 6, 12:
            B = rng.integers(-2, 3, (n, n))
            A, x = B @ B.T + n * np.eye(n), rng.integers(1, 5, n)
            yield from (Problem(A, A @ x, x, x0=x0) for x0 in (0 * x, x + 1))


def _diagonal_is_too_small(matrix: Matrix) -> bool:
    """In a semidefinite matrix, no row has a squared norm above its diagonal entry times the trace."""
    diagonal = matrix.diagonal() + _ROUNDINGS * matrix.entry_eps * matrix.frobenius
    return bool((matrix.row_norms2() > 2 * diagonal * abs(diagonal).sum()).any())


def _is_hermitian(matrix: Matrix) -> bool:
    """To two thirds of the digits, by two products."""
    u, v = (np.cos(np.arange(matrix.shape[0]) ** 2.0 + k).astype(matrix.dtype) for k in (1, 2))
    allowed, image = matrix.entry_eps ** (2 / 3), matrix.matvec(v)
    if not matrix.has_adjoint:
        return abs(np.vdot(u, image) - np.vdot(matrix.matvec(u), v)) <= allowed * matrix.frobenius
    return norm(image - matrix.rmatvec(v)) <= allowed * matrix.frobenius
