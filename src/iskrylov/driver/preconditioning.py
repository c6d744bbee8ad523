"""`left=` and `right=`. The method runs on left·A·right, and the stopping rule judges its x on the user's system."""

import math
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from iskrylov.contracts.step import Step, Steps
from iskrylov.contracts.task import Task
from iskrylov.driver.run import Start
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import Matrix
from iskrylov.matrices.convert import as_matrix
from iskrylov.matrices.probing import probed


class _Preconditioner:
    """A checked square matrix, or the identity if none is `given`."""

    def __init__(self, name: str, given: Any, size: int, dtype: np.dtype) -> None:
        self._name, self._size = name, size
        try:
            self._matrix = None if given is None else as_matrix(given, dtype)
        except (ValueError, TypeError) as error:
            raise type(error)(
                f"{name} must be a {size}×{size} matrix or LinearOperator. Taken for A: {error}"
            ) from error
        if self._matrix and self._matrix.shape != (size, size):
            raise ValueError(f"{name} must have the shape {size, size} to go with A, not {self._matrix.shape}")

    def times(self, v: np.ndarray) -> np.ndarray:
        return self._matrix.matvec(v).astype(v.dtype, copy=False) if self._matrix else v

    def adjoint_times(self, v: np.ndarray) -> np.ndarray:
        try:
            return self._matrix.rmatvec(v).astype(v.dtype, copy=False) if self._matrix else v
        except ValueError as error:
            raise type(error)(f"{self._name} has no usable adjoint: {error}") from error

    def diagonal(self) -> np.ndarray | None:
        """Its diagonal, if two products show that it has no other entries."""
        ones = np.ones(self._size, np.result_type(self._matrix.dtype, float) if self._matrix else float)
        diagonal, probe = self.times(ones), ones * np.cos(np.arange(self._size) ** 2 + 1.0)
        return diagonal if np.allclose(self.times(probe), diagonal * probe, 1e-6, 0) else None


def preconditioned(start: Start, left: Any, right: Any, task: Task) -> Steps:
    """The solver `start`, with these preconditioners."""
    if left is not None and not task.objective.consistent:
        raise ValueError("lstsq takes no left preconditioner, which would change the weights of the rows; use right")
    sides = map(partial(_Preconditioner, dtype=task.matrix.dtype), ("left", "right"), (left, right), task.matrix.shape)
    return _rounds(task, start, *sides)


def _rounds(task: Task, start: Start, left: _Preconditioner, right: _Preconditioner) -> Steps:
    """The method's own residual is not the user's. So each round solves for a correction, and the next aims lower."""
    matrix, x, least, margin = _product(task.matrix, left, right), task.x0, math.inf, 1.0
    while True:
        r, shown = task.residual(x), partial(lambda x, y: x + right.times(y), x)
        if not math.isfinite(norm(b := left.times(r))):
            return
        atol = margin * min(1.0, task.tolerance / (norm(r) or 1.0)) * norm(b)
        rtol, least_squares = margin * task.normal_tolerance / task.matrix.frobenius, not task.objective.consistent
        found = yield from task.delegate(start, matrix, b, shown, rtol=rtol, atol=atol, least_squares=least_squares)
        yield Step(x := shown(found.x), 0.0, 0, idle=True)
        if not 0 < task.yield_at.known < least and margin < 1e-3:
            return
        least, margin = 0.5 * task.yield_at.known, 0.1 * margin


def _product(matrix: Matrix, left: _Preconditioner, right: _Preconditioner) -> Matrix:
    if (
        matrix.storage != "operator"
        and (rows := left.diagonal()) is not None
        and (columns := right.diagonal()) is not None
    ):
        return matrix.cache.latest(
            "diagonal", (rows.tobytes(), columns.tobytes()), lambda: matrix.rescaled(rows, columns)
        )
    operator = SimpleNamespace(
        shape=matrix.shape,
        matvec=lambda y: left.times(matrix.matvec(right.times(y))),
        rmatvec=lambda r: right.adjoint_times(matrix.rmatvec(left.adjoint_times(r))),
    )
    product = probed(operator, matrix.dtype, matrix.dtype)
    product.kind = matrix.kind if matrix.storage == "operator" else "under a preconditioner that is not diagonal"
    return product
