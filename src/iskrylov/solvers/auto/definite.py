"""`auto` for a positive definite system."""

from functools import partial
from typing import Any

from iskrylov import Status, Step, Task
from iskrylov.solvers.auto.follow import follow
from iskrylov.solvers.auto.general import auto_general
from iskrylov.solvers.auto.rounding import to_rounding
from iskrylov.solvers.auto.survey import survey_definite
from iskrylov.solvers.definite.cg import Operator, scaled_inverse, with_users_preconditioner
from iskrylov.solvers.definite.unscaled import remember_scaling
from iskrylov.solvers.direct import qr_is_affordable
from iskrylov.toolkit import (
    DiagonalScaling,
    Preconditioner,
    Steps,
    default_passes,
    in_rounds,
    norm,
    notes,
    powers_of_two,
    traits,
)

# With no tolerance it goes on to rounding, if A is within either of these. Cholesky is then about as dear as QR is
# where that is affordable.
_MOST_ROWS_TO_ROUNDING = 5000
_MOST_ENTRIES_TO_ROUNDING = 1e6


@traits(scales_itself=True, portfolio=True)
def auto_definite(task: Task, *, left: Any = None) -> Steps:
    """Follow a plan; or with a preconditioner of the caller's, run CG. A badly scaled A is given a unit diagonal."""
    matrix = task.matrix
    inverse = None if left is None else Preconditioner("left", left, len(task.b), matrix.dtype).times
    is_affordable = len(task.b) <= _MOST_ROWS_TO_ROUNDING or matrix.entries <= _MOST_ENTRIES_TO_ROUNDING
    return to_rounding(task, partial(_with_and_without, inverse=inverse), is_affordable)


def _with_and_without(task: Task, inverse: Operator | None) -> Steps:
    """A poor preconditioner is given up in time for the plan to run."""
    solver = _equilibrated if task.matrix.balance.badly_scaled else _as_it_is
    if inverse is not None:
        yield notes.HasFallback(qr_is_affordable(task.matrix))
        passes_left = default_passes(task.matrix.shape) / 2
        for step in solver(task.replace(x0=task.x0.copy()), inverse):
            yield step
            if isinstance(step, notes.Failure):
                return
            if isinstance(step, Step):
                passes_left -= step.passes
            if passes_left < 0:
                break
    yield from solver(task, None)


def _as_it_is(task: Task, inverse: Operator | None) -> Steps:
    if inverse is None:
        yield from follow(task, survey_definite)
        return
    yield notes.Choice(stage="cg", method="cg")
    yield from with_users_preconditioner(task, inverse)


def _equilibrated(task: Task, inverse: Operator | None) -> Steps:
    """With S for the scaling, SAS is definite too."""
    yield notes.FindsInconsistency(True)
    yield notes.Choice(stage="scaled rows and columns")
    units = powers_of_two(task.matrix.balance.symmetric)
    scaling = DiagonalScaling(units, units)
    if inverse is not None:
        inverse = scaled_inverse(inverse, units)
    elif task.matrix.sparse:
        remember_scaling(task.matrix.in_memory("auto"), scaling.apply(task.system).matrix, units)

    solver = partial(_as_it_is, inverse=inverse)
    # The plain residual cannot tell how far the small rows are from the tolerance, so the first round asks for it all.
    rtol = task.tolerance / (norm(task.b) or 1)
    status = yield from in_rounds(task, solver, scaling, least_reduction=min(1.0, rtol))
    if status == Status.INCONSISTENT:  # The rows' own weights then decide which x is best.
        yield from auto_general(task)
