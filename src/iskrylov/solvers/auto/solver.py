"""`auto`, the default method. It follows a plan.

Every iterate that it shows has x − x₀ in A's row space, so any stage can take over from any other.
"""

from functools import partial
from typing import Any

from iskrylov import NotApplicable, Task
from iskrylov.sketches.identity import Identity
from iskrylov.sketches.sweep import Sweep
from iskrylov.solvers import family
from iskrylov.solvers.auto.follow import follow
from iskrylov.solvers.auto.plan import plan
from iskrylov.solvers.auto.stage import Stage, undamped
from iskrylov.solvers.auto.stages import normal_equations
from iskrylov.solvers.auto.survey import is_small, survey, survey_definite
from iskrylov.solvers.damping import at_any_damping
from iskrylov.solvers.definite.cg import cg
from iskrylov.solvers.direct import qr_is_affordable
from iskrylov.solvers.units import equilibrated_if_needed
from iskrylov.toolkit import DampedMatrix, Steps, norm, notes, traits

_RTOL_AT_ROUNDING_IN_EPS = 8.0
_MILD_IMBALANCE = 10.0
_ROWS_IN_A_SWEPT_BLOCK = 30
_MEMORY_WITH_A_PROX = 16


@traits(portfolio=True)
def auto_definite(task: Task, *, left: Any = None) -> Steps:
    """For a positive definite system. With a preconditioner of the caller's, it is just CG."""
    if left is not None:
        return notes.announce(cg(task, left=left), notes.Choice(stage="cg", method="cg"))
    return follow(task, survey_definite)


@traits(scales_itself=True, portfolio=True)
def auto_sparse(task: Task) -> Steps:
    return _sweeps_with_a_prox(task, line_search=True)


@traits(scales_itself=True, portfolio=True)
def auto_proximal(task: Task) -> Steps:
    return _sweeps_with_a_prox(task, line_search=False)


_VARIANTS = {"sparse": auto_sparse, "positive-definite": auto_definite}


@traits(objectives=["nearest", "least-squares", *_VARIANTS], variants=_VARIANTS, proximal=auto_proximal)
@traits(scales_itself=True, finds_inconsistency=True, portfolio=True)
@partial(at_any_damping, stacks=False)
def auto(task: Task) -> Steps:
    """Iterate while that looks cheaper than a factorization, by a model of what each costs.

    It finds the solution, or the least-squares solution, that is nearest to x₀. It works down this list until a method
    converges:

    1. Sketched GMRES, if A is sparse and diagonally dominant.
    2. The normal equations of a sample of the rows, if A is dense and tall and Ax = b is to hold.
    3. The main iteration: IS-Krylov with sweeps, CGMN, or LSQR with or without scaling.
    4. Dense or sparse Cholesky of the Gram matrix.
    5. QR or `sketch-precondition`, which are backward stable.

    A small system goes straight to a factorization, and a badly scaled one is first equilibrated.

    Cost:
        That of the methods that it runs. It counts flops and bytes, and not seconds, so a seed fixes every choice.

    Reference:
        The manual's page on the methods.
    """
    matrix = task.matrix
    m, n = matrix.shape
    has_many_columns = task.right_hand_sides is not None and m >= 2 * n
    if isinstance(matrix, DampedMatrix) and (matrix.small or has_many_columns):
        matrix = matrix.explicit()
        task = task.replace(matrix=matrix)
    if isinstance(matrix, DampedMatrix) or is_small(matrix):
        return _to_rounding(task)
    if matrix.storage == "memory" and matrix.balance.badly_scaled:
        return _scaled_if_it_fits(task)
    return equilibrated_if_needed(task, _to_rounding)


def _scaled_if_it_fits(task: Task) -> Steps:
    try:
        if _gram_needs_no_scaling(task):
            yield from normal_equations.run(task.replace(x0=task.x0.copy()), Stage("normal-equations"))
        yield from equilibrated_if_needed(task.replace(x0=task.x0.copy()), _to_rounding)
    except (MemoryError, NotApplicable):
        yield notes.Choice(stage="unscaled, for want of memory")
        yield from _to_rounding(task)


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
def _to_rounding(task: Task) -> Steps:
    """An ill-conditioned system can hide a large error under any tolerance. So given none, it goes on to rounding."""
    A = undamped(task.matrix)
    if task.own_tolerance or is_small(A) or not qr_is_affordable(A) or A.storage != "memory":
        return follow(task, survey)
    rtol = _RTOL_AT_ROUNDING_IN_EPS * A.eps
    task = task.replace(
        tolerance=min(task.tolerance, rtol * norm(task.b)),
        normal_tolerance=min(task.normal_tolerance, rtol * task.matrix.frobenius),
    )
    return notes.announce(follow(task, survey), notes.InnerTolerance(rtol))


def _sweeps_with_a_prox(task: Task, line_search: bool) -> Steps:
    """IS-Krylov is the one method for such an objective. Sweeps do not mind the units of the rows."""
    sketch: Any = ("sweep", Sweep(_ROWS_IN_A_SWEPT_BLOCK))
    if task.matrix.storage == "operator":
        sketch = ("identity", Identity())
    yield notes.Choice(stage="is-krylov", method="is-krylov")
    yield from family.start(task, sketch, None, _MEMORY_WITH_A_PROX, safeguard=True, line_search=line_search)
