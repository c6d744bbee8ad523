"""Sparse solutions."""

import copy
import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from iskrylov import NotApplicable, Problem
from iskrylov.toolkit import Geometry, LinearObjective, Matrix, Shrinkage, as_matrix, norm, real_number, shifted

_MOST_STEPS, _CONFIRMED = 1000, 1e3
"""A solution is confirmed by a residual within this many roundings."""


class Sparse(LinearObjective):
    """Minimise weight·‖x‖₁ + ½‖x‖² subject to Ax = b. The weight has the units of x."""

    name, consistent, plateaus, preconditionable = "sparse", True, True, False

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = real_number("weight", weight)

    def pose(self, matrix: Matrix, b: np.ndarray, x0: np.ndarray) -> tuple[Matrix, np.ndarray]:
        if x0.any():
            raise NotApplicable("the sparse objective takes no x0: its methods reach the minimiser only from zero")
        return matrix, b

    def scaled(self, shift: int) -> Self:
        other = copy.copy(self)
        other.weight = shifted(self.weight, shift)
        return other

    def geometry(self, line_search: bool) -> Geometry:
        return Shrinkage(self.weight, line_search)

    def distance(self, *arguments: Any) -> float:
        return math.nan

    def solution(self, problem: Problem) -> np.ndarray:
        """By Newton's method on the dual problem, which shares nothing with the solvers."""
        matrix = as_matrix(problem.A, np.result_type(np.asarray(problem.b), float))
        rows = matrix.balance.unit_rows
        given = np.asarray(problem.b) if problem.x is None else matrix.matvec(problem.x.astype(matrix.dtype))
        if not given.any():
            return np.zeros(matrix.shape[1], matrix.dtype)
        if not given[rows == 0].any():
            size = norm(b := (rows * given).astype(matrix.dtype))
            unit = matrix.rescaled(np.where(rows > 0, rows, 1), np.ones(matrix.shape[1]))
            x, left = _by_the_dual(unit, b / size, self.weight / size)
            if left <= _CONFIRMED * matrix.entry_eps * (1 + norm(x) + self.weight / size):
                return size * x
        raise NotApplicable("there is no solution to measure errors from: no x met the conditions of optimality")

    def examples(self, rng: np.random.Generator) -> Iterator[Problem]:
        for m, n in (1, 2), (2, 3), (3, 6), (6, 3), (8, 16):
            A = rng.integers(-2, 3, (m, n)) + 5 * np.eye(m, n)
            yield Problem(A, A @ (rng.integers(1, 4, n) * (np.arange(n) % 3 == 0)))


def _by_the_dual(matrix: Matrix, b: np.ndarray, weight: float) -> tuple[np.ndarray, float]:
    """x = shrink(Aᴴy) is the minimiser just if Ax = b. Return the x of this form that came nearest, and ‖b − Ax‖."""
    from scipy.optimize import brentq
    from scipy.sparse.linalg import LinearOperator, cg

    def shrink(z: np.ndarray) -> np.ndarray:
        return z * (1 - weight / np.maximum(abs(z), weight or 1))

    def hessian(y: np.ndarray) -> np.ndarray:
        u = matrix.rmatvec(y := np.ascontiguousarray(y).view(b.dtype))
        u = np.where(abs(z) >= weight, u, 0)
        if u.dtype.kind == "c":
            u -= 1j * weight * z * (u * z.conj()).imag / np.maximum(abs(z), weight or 1) ** 3
        return (matrix.matvec(u) + (1e-3 * min(1.0, left) / (1 + weight)) * y).view(float)

    z, real_rows = np.zeros(matrix.shape[1], b.dtype), len(b.view(float))
    best, improved_at = (z, math.inf), 0
    for count in range(_MOST_STEPS):
        left = norm(r := b - matrix.matvec(x := shrink(z)))
        if left < best[1]:
            best, improved_at = (x, left), count
        rounding = 8 * matrix.eps * (1 + norm(x) + weight)
        if left <= rounding or (count > improved_at + 2 and best[1] < 100 * rounding):
            break
        system = LinearOperator((real_rows, real_rows), hessian, dtype=float)
        y = cg(system, r.view(float), rtol=1e-4, atol=rounding, maxiter=4 * real_rows + 20)[0].view(b.dtype)
        u, gap = matrix.rmatvec(y), np.vdot(y, r).real
        # An inconsistent b lies partly outside the range, where the dual falls without end.
        if not (gap > 0 and norm(u) > math.sqrt(matrix.eps) * norm(y)):
            break

        def slope(t: float, z: Any = z, u: Any = u, x: Any = x, gap: float = gap) -> float:
            return np.vdot(u, shrink(z + t * u) - x).real - gap

        z = z + u * (1.0 if slope(1.0) <= 0 else brentq(slope, 0, 1, xtol=1e-300, rtol=1e-8, disp=False))
    return best
