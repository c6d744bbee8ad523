"""LSQR in compiled code, plain and scaled."""

import math

import numpy as np

from iskrylov import Task
from iskrylov.solvers.damping import at_any_damping
from iskrylov.solvers.units import rounds
from iskrylov.toolkit import LsqrRun, Remark, Steps, norm, one_of, traits


@traits(finds_inconsistency=True)
def lsqr_compiled(task: Task) -> Steps:
    """LSQR in compiled code, with one pass over A an iteration. ‖b − Ax‖ falls at every step.

    It starts afresh whenever its recurrences have drifted from the true residual.
    """
    b_norm = None if task.objective.consistent else norm(task.b)
    x, least = task.x0, math.inf
    while True:
        run = LsqrRun(task.matrix, task.b, x, b_norm)
        while True:
            step = run.advance(task.yield_at)
            yield step
            # `known` is the true value, from a check that has just failed.
            if step.optimal or task.yield_at.known > 4 * step.estimate:
                break
        if not task.yield_at.known < 0.5 * least:
            return
        least = task.yield_at.known


@traits(finds_inconsistency=True)
@at_any_damping
def lsqr_scaled(task: Task, *, scale: str | None = None) -> Steps:
    """LSQR with the "rows" or the "columns" at unit length. The answer is still the unscaled system's.

    By default it scales the columns of a tall least-squares problem, and otherwise the rows.
    """
    matrix, (m, n) = task.matrix, task.matrix.shape
    side = one_of(
        "scale", scale or ("columns" if not task.objective.consistent and m >= n else "rows"), ("rows", "columns")
    )

    def steps() -> Steps:
        units = matrix.balance.unit_rows if side == "rows" else matrix.balance.unit_columns
        units = np.where(units > 0, units, units.max() or 1.0)
        rows, columns = (units, None) if side == "rows" else (None, units)
        if (side == "rows" or m >= n) and (yield from rounds(task, lsqr_compiled, rows, columns, False)):
            return
        yield Remark(stage="unscaled, since the rank is deficient")
        yield from lsqr_compiled(task)

    return Remark(options={"scale": side}).then(steps())
