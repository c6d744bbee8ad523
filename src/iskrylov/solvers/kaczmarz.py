"""Kaczmarz's own method."""

import math

import numpy as np

from iskrylov import Step, Task
from iskrylov.sketches.cyclic import Cyclic
from iskrylov.toolkit import RowStream, Steps, StoredMatrix, project_rows, real_number, traits

_BATCH_SHARE = 0.06
"""The residual is estimated from each batch of rows, which is this share of the run."""
_MOST_ENTRIES = 25_000_000
"""Between yields, since Python sees Ctrl-C only then."""


@traits(objectives=["nearest"], monotone=True)
def kaczmarz(task: Task, *, order: str = "cyclic", relaxation: float = 1.0) -> Steps:
    """Project onto each row in turn. For consistent systems (Kaczmarz, 1937)."""
    matrix, relaxation = task.matrix.in_memory("kaczmarz"), checked_relaxation(relaxation)
    stream = RowStream(Cyclic(order).plan(matrix), matrix, task.rng)
    weights = inverse_norms2(matrix, relaxation)
    # A second projection onto the same row does nothing, and so is no iteration.
    skips = order != "cyclic" and relaxation == 1 and np.count_nonzero(weights) > 1

    def steps() -> Steps:
        x, (m, n), waiting, last, done = task.x0, matrix.shape, np.empty(0, np.uint32), -1, 0
        gain, most = 2 - relaxation, max(1, _MOST_ENTRIES * m // matrix.entries)
        while True:
            yield_at, count, removed, estimate = task.yield_at, 0, 0.0, math.inf
            limit = max(1, math.ceil(min(yield_at.iterations, yield_at.rows, most)))
            while not count or (count < limit and removed < yield_at.removed and estimate > yield_at.low):
                while not len(waiting):
                    waiting = stream.take(max(min(m, n) // 2, int(_BATCH_SHARE * done), 1))
                    if skips:
                        waiting, last = waiting[np.diff(waiting, prepend=last) != 0], int(waiting[-1])
                room = (yield_at.removed - removed) / gain
                taken, residual2, steps2 = project_rows(matrix.rows, task.b, weights, x, waiting[: limit - count], room)
                waiting, count, done = waiting[taken:], count + taken, done + taken
                removed, estimate = removed + gain * steps2, math.sqrt(residual2 * m / taken)
            yield Step(x, count / m, count, estimate if 8 * taken >= min(m, n) else math.nan, removed)

    return steps()


def checked_relaxation(relaxation: float) -> float:
    """ω, for which a relaxed projection converges."""
    if not 0 < real_number("relaxation", relaxation) < 2:
        raise ValueError(f"relaxation must lie between 0 and 2, not {relaxation}")
    return float(relaxation)


def inverse_norms2(matrix: StoredMatrix, factor: float = 1.0) -> np.ndarray:
    """factor/‖aᵢ‖², or 0 for an empty row."""
    return np.divide(factor, matrix.norms2, np.zeros(matrix.shape[0]), where=matrix.norms2 > np.finfo(float).tiny)
