"""Iterative refinement through a reformulation, whose own residual is not the one that the tolerance bounds."""

import math
from collections.abc import Generator

from iskrylov.core.method import Start
from iskrylov.core.notes import Failure, Note
from iskrylov.core.reformulations import Correction, Reformulation, reformulate
from iskrylov.core.result import Status
from iskrylov.core.step import Step
from iskrylov.core.task import Task
from iskrylov.kernels.vectors import norm
from iskrylov.linalg.decrease import Decrease

_TIGHTENING = 0.1
"""Each round asks for this share of the last one's tolerance."""
_LATER_SHARE_OF_DIGITS = 0.25
_LEAST_MARGIN_TRIED = 1e-3
"""A round that gains nothing may only have been asked for too little, until its margin is below this."""


def in_rounds(
    task: Task, solver: Start, reformulation: Reformulation, least_reduction: float = 1.0
) -> Generator[Step | Note, None, str]:
    """In each round `solver` finds a correction on the reformulated system, and x is then checked on the task's own.

    The first round brings its residual down to `least_reduction` of itself or further, and each later one gains at
    least a quarter of those digits. The rounds end when they gain no more, or when one finds no solution; and the
    status of the last is returned.
    """
    x = task.x0
    margin = 1.0
    residuals = Decrease(0.5)
    later_reduction = least_reduction**_LATER_SHARE_OF_DIGITS
    while True:
        r = task.residual(x)
        system, recover = reformulate(task.system, Correction(x, r), reformulation)
        if not math.isfinite(norm(system.b)):
            return Status.STAGNATED
        reduction_wanted = min(least_reduction, task.tolerance / (norm(r) or 1.0))
        found = yield from task.delegate(
            solver,
            system.matrix,
            system.b,
            recover,
            rtol=margin * task.normal_tolerance / task.matrix.frobenius,
            atol=margin * reduction_wanted * norm(system.b),
            objective=task.objective,
        )
        x = recover(found.x).astype(task.x0.dtype)
        yield Step(x, passes=0.0, iterations=0, idle=True)
        if task._notebook.failure:
            yield Failure(task._notebook.failure)
            return found.status
        if found.status == Status.INCONSISTENT:
            return found.status
        has_gained = task.yield_at.known > 0 and residuals.continues(task.yield_at.known)
        if not has_gained and margin < _LEAST_MARGIN_TRIED:
            return found.status
        margin *= _TIGHTENING
        least_reduction = later_reduction
