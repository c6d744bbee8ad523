"""`auto`, the default method. It follows a plan, and has one for each objective.

Every iterate that it shows has x − x₀ in A's row space, so any stage can take over from any other.
"""

from functools import partial

from iskrylov import NotApplicable, Task
from iskrylov.solvers.auto import dominant, factorizations, iterations
from iskrylov.solvers.auto.definite import auto_definite
from iskrylov.solvers.auto.facts import facts_of, is_small
from iskrylov.solvers.auto.follow import Methods, follow
from iskrylov.solvers.auto.plan import Stage, plan
from iskrylov.solvers.auto.sample import from_sample
from iskrylov.solvers.auto.sparse import auto_sparse
from iskrylov.solvers.damping import at_any_damping
from iskrylov.solvers.direct import qr_is_affordable
from iskrylov.solvers.units import in_any_units
from iskrylov.toolkit import DampedMatrix, Remark, Steps, norm, traits

METHODS: Methods = {
    "cgls": lambda task, _: iterations.dense_cgls(task),
    "lsqr-compiled": lambda task, _: iterations.lsqr(task),
    "cgmn": lambda task, _: iterations.cgmn(task),
    "scaled rows": lambda task, _: iterations.scaled_rows(task),
    "scaled columns": lambda task, _: iterations.scaled_columns(task),
    "is-krylov": lambda task, _: iterations.sweeps(task),
    "sgmres": lambda task, _: dominant.gmres(task),
    "sample": lambda task, _: from_sample(task),
    "normal-equations": factorizations.normal_equations,
    "ordering": factorizations.ordering,
    "sparse-cholesky": factorizations.sparse_cholesky,
    "sketch-precondition": factorizations.stable,
    "qr": factorizations.stable,
}
_VARIANTS = {"sparse": auto_sparse, "positive-definite": auto_definite}
_ROUNDING, _MILD = 8.0, 10.0


@traits(objectives=["nearest", "least-squares", *_VARIANTS], variants=_VARIANTS)
@traits(any_units=True, finds_inconsistency=True)
@partial(at_any_damping, stacks=False)
def auto(task: Task) -> Steps:
    """Iterate while that looks cheaper than a factorization, by a model of what each costs."""
    matrix, (m, n) = task.matrix, task.matrix.shape
    if isinstance(matrix, DampedMatrix) and (matrix.small or (task.right_hand_sides is not None and m >= 2 * n)):
        task = task.replace(matrix=(matrix := matrix.explicit()))
    if isinstance(matrix, DampedMatrix) or is_small(matrix):
        return _to_rounding(task)
    if matrix.storage != "memory" or not matrix.balance.badly_scaled:
        return in_any_units(task, _to_rounding)
    # A tall Gram matrix is indifferent to the units of the columns, and may cost less than scaling them.
    indifferent = (
        m > n and matrix.dtype.char in "dD" and matrix.balance.imbalances[0] < _MILD and qr_is_affordable(matrix)
    )
    gram_first = indifferent and plan(facts_of(task)._replace(consistent=False))[0].method == "normal-equations"
    return _scaled_if_it_fits(task, gram_first)


def _scaled_if_it_fits(task: Task, gram_first: bool) -> Steps:
    try:
        if gram_first:
            yield from factorizations.normal_equations(task.replace(x0=task.x0.copy()), Stage("normal-equations"))
        yield from in_any_units(task.replace(x0=task.x0.copy()), _to_rounding)
    except (MemoryError, NotApplicable):
        yield Remark(stage="unscaled, for want of memory")
        yield from _to_rounding(task)


@traits(finds_inconsistency=True)
def _to_rounding(task: Task) -> Steps:
    """An ill-conditioned system can hide a large error under any tolerance. So given none, it aims at rounding."""
    matrix = factorizations.undamped(task.matrix)
    if task.own_tolerance or is_small(matrix) or not qr_is_affordable(matrix) or matrix.storage != "memory":
        return _follow(task)
    aim = _ROUNDING * matrix.eps
    lower = min(task.tolerance, aim * norm(task.b)), min(task.normal_tolerance, aim * task.matrix.frobenius)
    return Remark(aim=aim).then(_follow(task.replace(tolerance=lower[0], normal_tolerance=lower[1])))


def _follow(task: Task) -> Steps:
    return follow(task, lambda dropped: plan(facts_of(task), dropped), METHODS)
