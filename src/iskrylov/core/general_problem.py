"""The problem for an objective that need not be linear."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from iskrylov.core.objective import Check, Goal, Objective
from iskrylov.core.posed import PosedProblem
from iskrylov.errors import NotApplicable
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import Matrix, not_finite, read_only
from iskrylov.matrices.convert import as_numbers


class GeneralProblem(PosedProblem):
    """b and x may have any shape, nothing is scaled, and the objective's relative `residual` decides alone."""

    b_norm = 1.0
    consistent = False
    plateaus = True
    is_void = False
    well_scaled = True

    def __init__(
        self, matrix: Matrix, b: np.ndarray, x0: np.ndarray | None, objective: Objective, data: Mapping[str, Any]
    ) -> None:
        self.matrix = matrix
        self.objective = objective
        self.data = data
        self.shape = matrix.shape
        self.dtype = matrix.dtype
        self.eps = matrix.eps
        if x0 is None:
            x0 = np.zeros((self.shape[1], *b.shape[1:]))
        self.b = read_only(_finite("b", b, self.dtype))
        self.x0 = _finite("x0", x0, self.dtype)

    def tolerances(self, rtol: float, atol: float) -> tuple[float, float]:
        return max(rtol, atol / (norm(self.b) or 1)), 0.0

    def check(self, x: np.ndarray, goal: Goal, inner_rtol: float, optimal: bool = False) -> Check:
        residual = self.residual_norm(x)
        check = Check(x.copy(), residual=residual, measure=residual, floor=self.eps, passes=1.0, plain=residual)
        if residual <= goal.tolerance:
            check.enough = check.met = True
            check.reason = "the objective's residual meets the tolerance"
        return check

    def residual_norm(self, x: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            value = self.objective.residual(read_only(x), self.public)
        is_real_number = np.size(value) == 1 and not np.iscomplexobj(value) and np.asarray(value).dtype.kind != "O"
        if not is_real_number or value < 0:
            raise TypeError(f"an objective's residual must be one real number, not below 0, and not {value!r:.40}")
        return float(np.ravel(value)[0]) if value < math.inf else math.inf

    def rounding_level(self, x: np.ndarray) -> float:
        return self.eps

    def length(self, v: np.ndarray) -> float:
        return norm(v)

    def from_user(self, x_true: Any) -> np.ndarray:
        array = as_numbers("x_true", x_true)
        if array.shape != self.x0.shape:
            raise ValueError(f"x_true has the shape {array.shape}, but x has {self.x0.shape}")
        return _finite("x_true", array, np.result_type(self.dtype, array, float))

    def to_user(self, x: np.ndarray) -> np.ndarray:
        return x.copy()

    def residual_to_user(self, residual: float) -> float:
        return residual

    def users_residual(self, users_x: np.ndarray) -> np.ndarray:
        raise NotApplicable("this objective has no residual vector b − Ax for a stopping rule to read")


def _finite(name: str, array: np.ndarray, dtype: np.dtype) -> np.ndarray:
    array = np.ascontiguousarray(array, dtype)
    if not math.isfinite(norm(array)):
        raise not_finite(name, array)
    return array
