"""`auto`, the default method: LSQR is the safe bet, and every other stage must pay its way.

Every stage keeps x − x₀ in A's row space, so any can take over from any other.
"""

from dataclasses import replace

from iskrylov import NotApplicable, Task
from iskrylov.solvers.auto.costs import Costs
from iskrylov.solvers.auto.factorizations import Householder, NormalEquations, Preconditioned
from iskrylov.solvers.auto.kaczmarz import Kaczmarz
from iskrylov.solvers.auto.lsqr import Lsqr
from iskrylov.solvers.auto.race import Race
from iskrylov.solvers.auto.rivals import Cgmn, ScaledColumns, ScaledRows
from iskrylov.solvers.auto.sample import Sampled
from iskrylov.solvers.auto.small import small
from iskrylov.solvers.auto.sparse import SparseCholesky
from iskrylov.solvers.auto.sweeps import Sweeps
from iskrylov.solvers.direct import qr_is_affordable
from iskrylov.solvers.units import in_any_units
from iskrylov.toolkit import Matrix, Remark, Steps, norm, traits

STAGES = (
    Sampled,
    NormalEquations,
    SparseCholesky,
    Preconditioned,
    Householder,
    Kaczmarz,
    Sweeps,
    Cgmn,
    ScaledRows,
    ScaledColumns,
    Lsqr,
)
"""In order of precedence. The last is always due."""
_ROUNDING, _FEW_PRODUCTS = 8.0, 50
_SCALING_PASSES, _MILD = 12, 10.0


@traits(any_units=True, finds_inconsistency=True)
def auto(task: Task) -> Steps:
    """Choose among sweeps, LSQR and factorizations by a cost model, and switch on what each achieves."""
    if task.matrix.small and task.matrix.has_adjoint and task.matrix.dense_passes <= _FEW_PRODUCTS:
        return small(task)
    return _raced(task) if _cholesky_will_do(task.matrix) else _scaled_if_it_fits(task)


def _scaled_if_it_fits(task: Task) -> Steps:
    steps = in_any_units(task, _raced)
    if task.matrix.storage != "memory" or not task.matrix.balance.badly_scaled:
        return steps
    start = task.x0.copy()

    def guarded() -> Steps:
        try:
            yield from steps
            return
        except (MemoryError, NotApplicable):
            yield Remark(stage="unscaled, for want of memory")
        yield from _raced(replace(task, x0=start))

    return guarded()


def _cholesky_will_do(matrix: Matrix) -> bool:
    """A tall Gram matrix is indifferent to the units of the columns, and may cost less than scaling them."""
    if matrix.storage != "memory" or not matrix.balance.badly_scaled or matrix.dtype.char not in "dD":
        return False
    costs, tall = Costs(matrix), matrix.shape[0] > matrix.shape[1]
    cheap = costs.direct() <= _SCALING_PASSES * costs.one_pass and qr_is_affordable(matrix)
    return tall and cheap and matrix.balance.imbalances[0] < _MILD


@traits(finds_inconsistency=True)
def _raced(task: Task) -> Steps:
    matrix = task.matrix
    if task.own_tolerance or not qr_is_affordable(matrix) or matrix.storage == "disk":
        return _turns(task)
    # An ill-conditioned system can hide a large error under any tolerance, and shows it only at rounding.
    aim = _ROUNDING * matrix.eps
    lower = min(task.tolerance, aim * norm(task.b)), min(task.normal_tolerance, aim * matrix.frobenius)
    return Remark(aim=aim).then(_turns(replace(task, tolerance=lower[0], normal_tolerance=lower[1])))


def _turns(task: Task) -> Steps:
    race = Race(task, STAGES)
    while not race.over:
        for stage in race.stages:
            try:
                if not stage.due():
                    continue
                yield from stage.run()
            except (MemoryError, NotApplicable):
                if stage is race.stages[-1]:
                    raise
                race.drop(stage)
                yield Remark(stage=f"{stage.method}, which did not fit in memory")
            break
