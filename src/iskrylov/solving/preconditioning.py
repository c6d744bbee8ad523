"""`left=` and `right=`. The method runs on left·A·right, and the stopping rule judges its x on the user's system."""

import math
from functools import partial
from types import SimpleNamespace
from typing import Any

from iskrylov.core.step import Step, Steps
from iskrylov.core.task import Task
from iskrylov.driver.run import Start
from iskrylov.errors import NotApplicable
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import Matrix
from iskrylov.matrices.preconditioner import Preconditioner
from iskrylov.matrices.probing import probed


def preconditioned(start: Start, left: Any, right: Any, task: Task) -> Steps:
    """The solver `start`, with these preconditioners."""
    if not getattr(task.objective, "preconditionable", False):
        raise NotApplicable("this method takes no preconditioner for this objective; cg takes left for a definite A")
    if left is not None and not task.objective.consistent:
        raise ValueError("lstsq takes no left preconditioner, which would change the weights of the rows; use right")
    sides = map(partial(Preconditioner, dtype=task.matrix.dtype), ("left", "right"), (left, right), task.matrix.shape)
    return _rounds(task, start, *sides)


def _rounds(task: Task, start: Start, left: Preconditioner, right: Preconditioner) -> Steps:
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


def _product(matrix: Matrix, left: Preconditioner, right: Preconditioner) -> Matrix:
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
