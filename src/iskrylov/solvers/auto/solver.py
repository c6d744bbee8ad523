"""`auto`, the default method. For every objective it sees small rows and columns, and can go on to rounding."""

from functools import partial

from iskrylov import Task
from iskrylov.solvers.auto.definite import auto_definite
from iskrylov.solvers.auto.early_stopping import iteration_for
from iskrylov.solvers.auto.follow import follow
from iskrylov.solvers.auto.general import auto_general
from iskrylov.solvers.auto.preconditioned import auto_preconditioned
from iskrylov.solvers.auto.rounding import even_from_a_good_start, to_rounding
from iskrylov.solvers.auto.stage import undamped
from iskrylov.solvers.auto.survey import survey_bounded, survey_proximal
from iskrylov.solvers.direct import qr_is_affordable
from iskrylov.toolkit import Steps, notes, traits


@traits(scales_itself=True, portfolio=True)
def auto_proximal(task: Task) -> Steps:
    """For `sparse`, and for any other objective with a prox."""
    has_qr = qr_is_affordable(task.matrix)
    steps = to_rounding(task, partial(follow, survey=survey_proximal), has_qr)
    return even_from_a_good_start(task, notes.announce(steps, notes.FindsInconsistency(has_qr)), has_qr)


@traits(scales_itself=True, finds_inconsistency=True, takes_damped_matrix=True, portfolio=True)
def auto_bounded(task: Task) -> Steps:
    """For least squares with bounds."""
    return to_rounding(task, partial(follow, survey=survey_bounded), qr_is_affordable(task.matrix))


_VARIANTS = {
    "sparse": auto_proximal,
    "positive-definite": auto_definite,
    "bounded": auto_proximal,
    "bounded-sparse": auto_proximal,
    "bounded-least-squares": auto_bounded,
}


@traits(objectives=["nearest", "least-squares", *_VARIANTS], variants=_VARIANTS, proximal=auto_proximal)
@traits(scales_itself=True, finds_inconsistency=True, takes_damped_matrix=True)
@traits(portfolio=True, preconditioned_variant=auto_preconditioned, early_stopping_variant=iteration_for)
def auto(task: Task) -> Steps:
    """Iterate while that looks cheaper than a factorization, by a model of what each costs.

    It finds the solution, or the least-squares solution, that is nearest to x₀. It works down this list until a method
    converges:

    1. Sketched GMRES, if A is sparse and diagonally dominant.
    2. The normal equations of a sample of the rows, if A is dense and tall and Ax = b is to hold.
    3. The list for definite systems, if the Gram matrix is the Laplacian of a graph.
    4. The main iteration: IS-Krylov with sweeps, CGMN, or LSQR with or without scaling.
    5. Dense or sparse Cholesky of the Gram matrix.
    6. QR or `sketch-precondition`, which are backward stable.

    A small system goes straight to a factorization, and a badly scaled one is first equilibrated. The list for a
    definite system is preconditioned CG, multigrid, Cholesky and QR. That for least squares with bounds is
    `projected-lbfgs`, an active-set method on Gram matrices, and one by QR. Under a stopping rule it never factors, and
    runs one iteration throughout.

    Cost:
        That of the methods that it runs. It counts flops and bytes, and not seconds, so a seed fixes every choice.

    Reference:
        The manual's page on the methods.
    """
    return even_from_a_good_start(task, auto_general(task), qr_is_affordable(undamped(task.matrix)))
