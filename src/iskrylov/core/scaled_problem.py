"""The problem of one solve: the user's A, b and x₀, checked, posed by the objective, and scaled to a safe range."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from iskrylov.core.objective import Check, Goal, Objective
from iskrylov.core.problem import Problem
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import Matrix, not_finite, read_only
from iskrylov.matrices.convert import as_numbers, as_vector

_EXPONENTS = {code: np.finfo(code).maxexp for code in "fdFD"}


class ScaledProblem:
    """Its x is the user's times 2^`x_shift`, and its b the user's times 2^`b_shift`, so that no square overflows.

    The objective is a `LinearObjective`. It never changes. A solver with `any_units` scales by itself;
    and a matrix that is `posed` is taken as it is.
    """

    data: Mapping[str, Any] = {}

    def __init__(
        self, matrix: Matrix, b: Any, x0: Any, objective: Any, any_units: bool = False, posed: bool = False
    ) -> None:
        (m, n), self.dtype, self.users_objective = matrix.shape, matrix.dtype, objective
        self.eps, widest = matrix.eps, _EXPONENTS[matrix.dtype.char]
        b, b_norm = _vector("b", b, m, "rows", self.dtype)
        x0, x0_norm = (np.zeros(n, self.dtype), 0.0) if x0 is None else _vector("x0", x0, n, "columns", self.dtype)
        self.users_matrix, self.users_b, self.users_x0, self.any_units = matrix, b, x0, any_units
        if not posed:
            matrix, b = objective.pose(matrix, b, x0)
            b_norm = b_norm if b is self.users_b else norm(b)
        self.shape = matrix.shape

        # ‖d‖² grows as the fourth power of A, hence a tenth of the exponent range.
        a_size = math.frexp(matrix.frobenius)[1]
        x_sizes = [math.frexp(size)[1] - less for size, less in ((b_norm, a_size), (x0_norm, 0)) if size > 0]
        x_size = max(x_sizes, default=0)
        a_shift = min(-a_size, widest - 2) if abs(a_size) > widest // 10 else 0
        self.x_shift = -x_size if abs(x_size) > widest // 10 else 0
        if any_units and self.dtype.char in "fF" and matrix.surveyed and matrix.balance.badly_scaled:
            # One factor for all of A would push its small entries out of range, and such a solver scales by itself.
            a_shift = self.x_shift = 0
        self.b_shift = a_shift + self.x_shift
        scaled = matrix.cache.once(("shifted", a_shift), lambda: matrix.scaled(2.0**a_shift)) if a_shift else matrix
        self.matrix = scaled.for_one_solve()
        self.b = read_only(shifted(b, self.b_shift))
        self.x0 = shifted(x0, self.x_shift)
        self.b_norm = math.ldexp(b_norm, self.b_shift)
        self.x0_norm = math.ldexp(x0_norm, self.x_shift)
        self.objective = objective.scaled(self.x_shift) if self.x_shift else objective
        self.consistent, self.plateaus, self.is_void = objective.consistent, objective.plateaus, not matrix.frobenius

    @cached_property
    def public(self) -> Problem:
        """As solvers and objectives see it."""
        return Problem(self.matrix.public, self.b, x0=read_only(self.x0), objective=self.objective, data=self.data)

    def tolerances(self, rtol: float, atol: float) -> tuple[float, float]:
        """The first two fields of a `Goal`, from the user's."""
        return max(rtol * self.b_norm, shifted(atol, self.b_shift)), rtol * self.matrix.frobenius * (
            not self.consistent
        )

    def check(self, x: np.ndarray, goal: Goal, aim: float, optimal: bool = False) -> Check:
        """Measure x. The solver may `aim` at a lower relative tolerance, or say that no x has a smaller residual."""
        return self.objective.check(x, self, goal, aim, optimal)

    def residual_norm(self, x: np.ndarray) -> float:
        """What a check calls the residual."""
        return self.matrix.residual_norm(self.b, x)

    def length(self, v: np.ndarray) -> float:
        """In the norm that a step's `removed` is in."""
        return self.objective.length(v, self.matrix.matvec)

    def scaled_solution(self, x_true: Any) -> np.ndarray:
        """The user's x_true, checked, in these units and in double precision."""
        vector = as_vector("x_true", x_true)
        dtype = np.result_type(self.dtype, vector.dtype, np.float64)
        return shifted(_vector("x_true", vector, self.shape[1], "columns", dtype)[0], self.x_shift)

    def users_x(self, x: np.ndarray) -> np.ndarray:
        """A copy of x in the user's units."""
        return shifted(x, -self.x_shift) if self.x_shift else x.copy()

    @property
    def well_scaled(self) -> bool:
        """Whether, as far as is known, the usual tests see every row and every column."""
        return not self.matrix.surveyed or self.matrix.balance.well_scaled

    def reach(self, x: np.ndarray) -> float:
        """The size of the terms that Ax is summed from."""
        if self.well_scaled:
            return self.matrix.frobenius * norm(x) / math.sqrt(self.shape[1])
        with np.errstate(all="ignore"):
            return norm(np.sqrt(self.matrix.squared_norms()[1]) * x)

    def rounding_level(self, x: np.ndarray, reach: float | None = None) -> float:
        """The size of the rounding errors in b − Ax."""
        # With b = 0, x may shrink for ever; x₀ then sets the scale.
        reach = self.reach(self.x0) if self.b_norm == 0 else self.reach(x) if reach is None else reach
        return self.eps * math.hypot(2 * reach, self.b_norm)

    def users_residual(self, x: np.ndarray, residual: float) -> float:
        """‖b − Ax‖ for the user's own A, b and x, given the residual here."""
        if self.shape == self.users_matrix.shape:
            return shifted(residual, -self.b_shift)
        return self.users_matrix.residual_norm(read_only(self.users_b), x)


class UnscaledProblem(ScaledProblem):
    """For any other objective, which need not be linear. b and x have any shape, and its `residual` decides alone."""

    x_shift = b_shift = 0
    b_norm, consistent, plateaus, is_void, any_units, well_scaled = 1.0, False, True, False, False, True

    def __init__(self, matrix: Matrix, b: np.ndarray, x0: Any, objective: Objective) -> None:
        self.matrix = self.users_matrix = matrix
        self.shape, self.dtype, self.eps, self.objective = matrix.shape, matrix.dtype, matrix.eps, objective
        x0 = np.zeros((self.shape[1], *b.shape[1:])) if x0 is None else x0
        self.b, self.x0 = read_only(_finite("b", b, self.dtype)), _finite("x0", x0, self.dtype)

    def tolerances(self, rtol: float, atol: float) -> tuple[float, float]:
        return max(rtol, atol / (norm(self.b) or 1)), 0.0

    def check(self, x: np.ndarray, goal: Goal, aim: float, optimal: bool = False) -> Check:
        met = (residual := self.residual_norm(x)) <= goal.tolerance
        reason = "the objective's residual meets the tolerance" * met
        return Check(x.copy(), residual, residual, self.eps, 1.0, met, met, residual, reason)

    def residual_norm(self, x: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            value = self.objective.residual(read_only(x), self.public)
        if np.size(value) != 1 or np.iscomplexobj(value) or np.asarray(value).dtype.kind == "O" or value < 0:
            raise TypeError(f"an objective's residual must be one real number, not below 0, and not {value!r:.40}")
        return float(np.ravel(value)[0]) if value < math.inf else math.inf

    def length(self, v: np.ndarray) -> float:
        return norm(v)

    def rounding_level(self, x: np.ndarray, reach: float | None = None) -> float:
        return self.eps

    def scaled_solution(self, x_true: Any) -> np.ndarray:
        if (array := as_numbers("x_true", x_true)).shape != self.x0.shape:
            raise ValueError(f"x_true has the shape {array.shape}, but x has {self.x0.shape}")
        return _finite("x_true", array, np.result_type(self.dtype, array, float))


def _finite(name: str, array: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if not math.isfinite(norm(array := np.ascontiguousarray(array, dtype))):
        raise not_finite(name, array)
    return array


def _vector(name: str, value: Any, length: int, of: str, dtype: np.dtype) -> tuple[np.ndarray, float]:
    vector = np.ascontiguousarray(as_vector(name, value), dtype)
    if len(vector) != length:
        raise ValueError(f"{name} has {len(vector)} entries, but A has {length} {of}")
    if not math.isfinite(size := norm(vector)):
        raise not_finite(name, vector)
    return vector, size


def shifted(value: Any, shift: int) -> Any:
    """value·2^shift, exactly, where 2^shift itself may be out of range."""
    if not shift:
        return value
    third = shift // 3
    with np.errstate(over="ignore"):
        return value * 2.0**third * 2.0**third * 2.0 ** (shift - 2 * third)
