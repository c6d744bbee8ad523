"""LSQR on P·A·diag(units), as a run that speaks of the system itself."""

import math

import numpy as np

from iskrylov import Step, Task
from iskrylov.toolkit import LsqrRun, Matrix, YieldAt, norm


class PreconditionedRun:
    """`operator` is the whole product, and `rhs` is P(b − Ax). Like `LsqrRun`, it works on x in place.

    Its recurrences know only the residual of the preconditioned system, so each stretch ends by measuring the true one.
    """

    def __init__(
        self, task: Task, x: np.ndarray, operator: Matrix, rhs: np.ndarray, units: np.ndarray | None, weighted: bool
    ) -> None:
        self._task, self.x, self._units = task, x, units
        self._start = x.copy() if units is not None or x.any() else None
        """With None, the correction is x itself."""
        self._b_norm = norm(task.b) if not task.objective.consistent and not weighted else None
        self._inner = LsqrRun(operator, rhs, x if self._start is None else np.zeros_like(x), self._b_norm and norm(rhs))
        self._ratio = (norm(rhs) or 1.0) / (norm(task.b) or 1.0) if not x.any() else 0.0
        """Its own estimate over the truth."""
        self._least = task.matrix.eps * norm(rhs) / 8
        self._weighted = weighted
        self.finished = False
        """Whether its recurrences have run out."""

    def advance(self, yield_at: YieldAt) -> Step:
        """Iterate until a pause is due."""
        task, matrix = self._task, self._task.matrix
        step = self._inner.advance(
            YieldAt(yield_at.iterations, yield_at.rows, low=max(yield_at.low * self._ratio, self._least))
        )
        if self._start is not None:
            np.add(
                self._start, step.x if self._units is None else self._units * step.x, out=self.x, casting="same_kind"
            )
        r, passes = matrix.residual(task.b, self.x), step.passes + 1
        estimate = norm(r)
        if self._b_norm and estimate:
            estimate = min(estimate, norm(matrix.rmatvec(r)) / matrix.frobenius * self._b_norm / estimate)
            passes += 1
        drifted = 0 < step.estimate < 1e-4 * self._ratio * estimate
        self._ratio = step.estimate / estimate if 0 < estimate < math.inf else 0.0
        self.finished = step.optimal or drifted or step.estimate <= self._least
        return Step(
            self.x, passes, step.iterations, estimate, idle=self.finished, optimal=step.optimal and not self._weighted
        )


def with_unit(matrix: Matrix, side: str) -> Matrix:
    """A with the "rows" or the "columns" at unit length."""
    (m, n), balance = matrix.shape, matrix.balance
    factors = (balance.unit_rows, np.ones(n)) if side == "rows" else (np.ones(m), balance.unit_columns)
    return matrix.cache.once(side, lambda: matrix.rescaled(*factors))


def scaled_run(task: Task, x: np.ndarray, side: str) -> PreconditionedRun:
    """A run from x on that matrix."""
    matrix, scaled, r = task.matrix, with_unit(task.matrix, side), task.residual(x)
    if side == "columns":
        return PreconditionedRun(task, x, scaled, r, matrix.balance.unit_columns, weighted=False)
    return PreconditionedRun(task, x, scaled, (matrix.balance.unit_rows * r).astype(r.dtype), None, weighted=True)
