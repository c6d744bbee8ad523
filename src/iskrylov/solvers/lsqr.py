"""LSQR in compiled code."""

import math

from iskrylov import Task
from iskrylov.toolkit import LsqrRun, Steps, norm


def lsqr_compiled(task: Task) -> Steps:
    """LSQR in compiled code, with one pass over A an iteration. ‖b − Ax‖ falls at every step.

    It starts afresh whenever its recurrences have drifted from the true residual.
    """
    task.finds_inconsistency = True
    b_norm = None if task.slope is None else norm(task.b)
    x, least = task.x0, math.inf
    while True:
        run = LsqrRun(task.matrix, task.b, x, b_norm)
        while True:
            step = run.advance(task.pace)
            yield step
            # `known` is the true value, from a check that has just failed.
            if step.optimal or task.pace.known > 4 * step.estimate:
                break
        if not task.pace.known < 0.5 * least:
            return
        least = task.pace.known
