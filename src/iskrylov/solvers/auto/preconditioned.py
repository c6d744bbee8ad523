"""`auto` with `left` or `right`.

Forming their product with A rounds it, and that can pass for rank. So the product is only iterated on. Where that is
not enough, A is solved or factored by itself, and `right` just chooses among its solutions.
"""

from collections.abc import Generator
from functools import partial

from iskrylov import Step, Task
from iskrylov.solvers.auto.general import auto_general
from iskrylov.solvers.auto.rounding import even_from_a_good_start, has_columns_lost_in_single, to_rounding
from iskrylov.solvers.auto.stage import undamped
from iskrylov.solvers.auto.stages import qr
from iskrylov.solvers.auto.survey import facts_of_shape, is_small
from iskrylov.solvers.damping import is_light
from iskrylov.solvers.direct import factored_by_qr, qr_is_affordable
from iskrylov.solvers.lsqr import lsqr_compiled
from iskrylov.solvers.null_space import null_space
from iskrylov.toolkit import (
    DampedMatrix,
    Matrix,
    Preconditioner,
    Preconditioning,
    Steps,
    in_rounds,
    nearest_under,
    notes,
    traits,
)

_MOST_PASSES_OF_A_GOOD_PRECONDITIONER = 200
"""A product that needs more is ill-conditioned, and in least squares its rounding counts twice over."""


def auto_preconditioned(task: Task, preconditioning: Preconditioning) -> Steps:
    """Iterate on the preconditioned system, for no longer than it would take to factor A."""
    return even_from_a_good_start(task, _steps(task, preconditioning), qr_is_affordable(task.matrix))


def _steps(task: Task, preconditioning: Preconditioning) -> Steps:
    matrix = task.matrix
    has_qr = qr_is_affordable(matrix)
    right_decides = not (preconditioning.right.is_identity or task.damped)
    if has_qr or not right_decides:
        yield notes.FindsInconsistency(True)

    if _is_worth_iterating(task, preconditioning, right_decides):
        explicit = task.replace(matrix=matrix.explicit(), solves=1)
        iterate = partial(_iterate, preconditioning=preconditioning, must_answer=right_decides and not has_qr)
        yield notes.HasFallback(has_qr)
        yield from to_rounding(explicit, iterate, has_qr)
    if not right_decides:
        yield from auto_general(task)
    elif has_qr:
        yield from _by_qr(task, preconditioning.right)


def _is_worth_iterating(task: Task, preconditioning: Preconditioning, right_decides: bool) -> bool:
    matrix = task.matrix
    if is_small(undamped(matrix)):
        return False
    if isinstance(matrix, DampedMatrix) and is_light(matrix):
        return False  # Such damping cannot hold x to the row space, which iterates under `right` leave.
    if task.own_tolerance or not qr_is_affordable(matrix):
        return True
    if task.damped and has_columns_lost_in_single(matrix):
        return False
    if preconditioning.product(matrix.explicit()).storage != "operator":
        return True  # The product has rows and columns, and so gets every guarantee.

    # An iteration on an operator is accurate only in the norms of the product. That does not take x to rounding where
    # there are many solutions, or where some rows or columns are very small and cannot be scaled.
    m, n = undamped(matrix).shape
    balance = undamped(matrix).balance
    if m < n or task.damped:
        return False
    return (right_decides and task.objective.consistent) or not balance.badly_scaled


def _iterate(task: Task, preconditioning: Preconditioning, must_answer: bool) -> Steps:
    matrix = task.matrix
    product = preconditioning.product(matrix)
    has_qr = qr_is_affordable(matrix)
    if product.has_adjoint:
        may_be_factored = has_qr and product.storage == "operator"
        solver = _lsqr if may_be_factored else auto_general
    elif (yield from _is_nonsingular(task, product)):
        solver = _gmres
    elif must_answer:
        solver = _lsqr  # It says which adjoint it lacks.
    else:
        return

    facts = facts_of_shape(task)
    passes_left = qr.estimated_time(facts) / facts.pass_time
    if has_qr and product.storage == "operator" and not (task.own_tolerance or task.objective.consistent):
        passes_left = min(passes_left, _MOST_PASSES_OF_A_GOOD_PRECONDITIONER)
    for step in in_rounds(task, solver, preconditioning):
        yield step
        if isinstance(step, Step):
            passes_left -= step.passes
        if passes_left < 0:
            return


@traits(finds_inconsistency=True)
def _lsqr(task: Task) -> Steps:
    yield notes.Choice(stage="lsqr-compiled", method="lsqr-compiled", options={})
    yield from to_rounding(task, lsqr_compiled, is_affordable=True)


def _gmres(task: Task) -> Steps:
    from iskrylov.solvers.sketched_gmres import rgmres

    yield notes.Choice(stage="rgmres", method="rgmres")
    yield from rgmres(task)


def _is_nonsingular(task: Task, product: Matrix) -> Generator[Step | notes.Note, None, bool]:
    """GMRES needs no adjoint, but the solution that it finds is the nearest only if there is no other."""
    m, n = product.shape
    if m != n:
        return False
    if "nonsingular" not in task.matrix.cache:
        basis = yield from null_space(task, _gmres, product, task.x0, most=0)
        if basis is None:
            return False
        task.matrix.cache["nonsingular"] = True
    return True


def _by_qr(task: Task, right: Preconditioner) -> Steps:
    yield notes.Choice(stage="qr", method="qr", options={})
    yield from qr.rounding_required(task)
    factored, passes = factored_by_qr(task.matrix)
    solution = nearest_under(right, factored, task.b, task.x0)
    if solution is not None:
        flops = factored.flops.take()
        yield Step(solution.x, passes, idle=True, optimal=not solution.consistent, error=solution.error, flops=flops)
