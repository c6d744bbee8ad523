"""Solving with `left=` and `right=`, where the method's own residual is not the user's."""

import math
from functools import partial
from typing import Any

from iskrylov.core.method import Method, Start
from iskrylov.core.notes import Steps
from iskrylov.core.preconditioned import preconditioning_for
from iskrylov.core.reformulations import Correction, Preconditioning, reformulate
from iskrylov.core.step import Step
from iskrylov.core.task import Task
from iskrylov.kernels.vectors import norm
from iskrylov.linalg.decrease import Decrease

_TIGHTENING = 0.1
"""Each round asks for this share of the last one's tolerance."""
_LEAST_MARGIN_TRIED = 1e-3
"""A round that gains nothing may only have been asked for too little, until its margin is below this."""


def in_preconditioned_rounds(method: Method, left: Any, right: Any) -> Method:
    """The method in rounds. Each solves the preconditioned system for a correction, and the next asks for more."""
    traits = method.traits._replace(finds_inconsistency=False, takes_damped_matrix=False)
    return Method(partial(_start, method.start, left, right), traits, method.delegate)


def _start(start: Start, left: Any, right: Any, task: Task) -> Steps:
    return _rounds(task.replace(solves=1), start, preconditioning_for(task, left, right))


def _rounds(task: Task, start: Start, preconditioning: Preconditioning) -> Steps:
    x = task.x0
    margin = 1.0
    residuals = Decrease(0.5)
    while True:
        r = task.residual(x)
        system, recover = reformulate(task.system, Correction(x, r), preconditioning)
        if not math.isfinite(norm(system.b)):
            return
        reduction_wanted = min(1.0, task.tolerance / (norm(r) or 1.0))
        found = yield from task.delegate(
            start,
            system.matrix,
            system.b,
            recover,
            rtol=margin * task.normal_tolerance / task.matrix.frobenius,
            atol=margin * reduction_wanted * norm(system.b),
            least_squares=not task.objective.consistent,
        )
        x = recover(found.x)
        yield Step(x, passes=0.0, iterations=0, idle=True)
        has_gained = task.yield_at.known > 0 and residuals.continues(task.yield_at.known)
        if not has_gained and margin < _LEAST_MARGIN_TRIED:
            return
        margin *= _TIGHTENING
