"""Kaczmarz's own method, in a bare kernel."""

from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.sketches.cyclic import Cyclic
from iskrylov.solvers.family import require_consistent
from iskrylov.toolkit import RowStream, Steps, StoredMatrix, add_row, dot_row, kernel, real_number


def kaczmarz(task: Task, *, order: str = "cyclic", relaxation: float = 1.0) -> Steps:
    """Project onto each row in turn. For consistent systems (Kaczmarz, 1937)."""
    require_consistent(task)
    matrix, relaxation = task.matrix.in_memory("kaczmarz"), checked_relaxation(relaxation)
    stream = RowStream(Cyclic(order).plan(matrix), matrix, task.rng)

    def steps() -> Steps:
        x, weights, last = task.x0, inverse_norms2(matrix, relaxation), -1
        while True:
            stride, count = task.stride, 0
            while count < stride:
                rows = stream.take(stride - count)
                if order != "cyclic" and relaxation == 1:  # A second projection onto the same row does nothing.
                    rows, last = rows[np.diff(rows, prepend=last) != 0], int(rows[-1])
                    if not len(rows) and np.count_nonzero(weights) == 1:
                        yield Step(x, count / len(task.b), count, idle=True)
                        return
                _project(matrix.rows, task.b, weights, x, rows)
                count += len(rows)
            yield Step(x, count / len(task.b), count)

    return steps()


kaczmarz.monotone = True  # type: ignore[attr-defined]


def checked_relaxation(relaxation: float) -> float:
    """ω, for which a relaxed projection converges."""
    if not 0 < real_number("relaxation", relaxation) < 2:
        raise ValueError(f"relaxation must lie between 0 and 2, not {relaxation}")
    return float(relaxation)


def inverse_norms2(matrix: StoredMatrix, factor: float = 1.0) -> np.ndarray:
    """factor/‖aᵢ‖², or 0 for an empty row."""
    return np.divide(factor, matrix.norms2, np.zeros(matrix.shape[0]), where=matrix.norms2 > np.finfo(float).tiny)


@kernel
def _project(A: Any, b: np.ndarray, weights: np.ndarray, x: np.ndarray, rows: np.ndarray) -> None:
    for row in rows:
        i = np.int64(row)
        add_row(A, i, x.dtype.type((b[row] - dot_row(A, i, x)) * weights[row]), x)
