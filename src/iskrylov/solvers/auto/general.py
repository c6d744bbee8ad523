"""`auto` for the nearest solution, and for least squares.

Every iterate that it shows has x − x₀ in A's row space, so any stage can take over from any other.
"""

from functools import partial

from iskrylov import NotApplicable, Task
from iskrylov.solvers.auto import unscaled_lsqr
from iskrylov.solvers.auto.follow import follow
from iskrylov.solvers.auto.plan import plan
from iskrylov.solvers.auto.rounding import has_columns_lost_in_single, to_rounding
from iskrylov.solvers.auto.stage import Stage, undamped
from iskrylov.solvers.auto.stages import normal_equations, qr
from iskrylov.solvers.auto.survey import is_small, survey
from iskrylov.solvers.damping import at_any_damping
from iskrylov.solvers.direct import qr_is_affordable
from iskrylov.solvers.units import equilibrated_if_needed
from iskrylov.toolkit import DampedMatrix, Steps, notes, traits

_MILD_IMBALANCE = 10.0


@traits(scales_itself=True, finds_inconsistency=True)
def auto_general(task: Task) -> Steps:
    """Follow a plan, on an equilibrated copy if A is badly scaled."""
    if _is_graded_under_damping(task):
        return _by_qr(task)
    return _scaled_as_needed(task)


def _is_graded_under_damping(task: Task) -> bool:
    """Its rows and columns cannot then be scaled, and no iteration would take the small ones to rounding."""
    matrix = task.matrix
    if task.own_tolerance or not isinstance(matrix, DampedMatrix) or not qr_is_affordable(matrix):
        return False
    balance = matrix.top.balance
    has_stiff_weights = balance.badly_scaled and balance.imbalances[0] > balance.BADLY_SCALED
    return has_stiff_weights or has_columns_lost_in_single(matrix)


@traits(finds_inconsistency=True)
@at_any_damping
def _by_qr(task: Task) -> Steps:
    return qr.run(task, Stage("qr"))


@traits(finds_inconsistency=True)
@partial(at_any_damping, stacks=False)
def _scaled_as_needed(task: Task) -> Steps:
    matrix = task.matrix
    m, n = matrix.shape
    has_many_columns = task.right_hand_sides is not None and m >= 2 * n
    if isinstance(matrix, DampedMatrix) and (matrix.small or has_many_columns):
        matrix = matrix.explicit()
        task = task.replace(matrix=matrix)
    if isinstance(matrix, DampedMatrix) or is_small(matrix):
        return _by_plan(task)
    if matrix.storage == "memory" and matrix.balance.badly_scaled:
        return _scaled_if_it_fits(task)
    return equilibrated_if_needed(task, _by_plan)


def _scaled_if_it_fits(task: Task) -> Steps:
    try:
        if unscaled_lsqr.may_succeed(task):
            yield from unscaled_lsqr.while_it_is_quick(task)
        if _gram_needs_no_scaling(task):
            yield from normal_equations.run(task.replace(x0=task.x0.copy()), Stage("normal-equations"))
        yield from equilibrated_if_needed(task.replace(x0=task.x0.copy()), _by_plan)
    except (MemoryError, NotApplicable):
        yield notes.Choice(stage="unscaled, for want of memory")
        yield from _by_plan(task)


def _gram_needs_no_scaling(task: Task) -> bool:
    """A tall Gram matrix is indifferent to the units of the columns, and may cost less than scaling them."""
    matrix = task.matrix
    m, n = matrix.shape
    has_even_rows = matrix.balance.imbalances[0] < _MILD_IMBALANCE
    if not (m > n and matrix.dtype.char in "dD" and has_even_rows and qr_is_affordable(matrix)):
        return False
    first_stage = plan(survey(task)._replace(consistent=False))[0]
    return first_stage.method == "normal-equations"


@traits(finds_inconsistency=True)
def _by_plan(task: Task) -> Steps:
    A = undamped(task.matrix)
    if is_small(A):  # Its plan ends at rounding by itself.
        return follow(task, survey)
    return to_rounding(task, partial(follow, survey=survey), qr_is_affordable(A))
