"""`auto`, the default method: LSQR is the safe bet, and every other stage must pay its way.

Every stage keeps x − x₀ in A's row space, so any can take over from any other.
"""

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
from iskrylov.toolkit import Matrix, Steps, norm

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


def auto(task: Task) -> Steps:
    """Choose among sweeps, LSQR and factorizations by a cost model, and switch on what each achieves."""
    task.finds_inconsistency = True
    if task.matrix.small and task.matrix.has_adjoint and task.matrix.dense_passes <= _FEW_PRODUCTS:
        return small(task)
    return _raced(task) if _cholesky_will_do(task.matrix) else _scaled_if_it_fits(task)


auto.any_units = True  # type: ignore[attr-defined]


def _scaled_if_it_fits(task: Task) -> Steps:
    steps = in_any_units(task, _raced)
    if task.matrix.storage != "memory" or not task.matrix.balance.wild:
        return steps
    start = task.x0.copy()

    def guarded() -> Steps:
        try:
            yield from steps
            return
        except (MemoryError, NotApplicable):
            task.x0 = start
            task.stages.append("unscaled, for want of memory")
        yield from _raced(task)

    return guarded()


def _cholesky_will_do(matrix: Matrix) -> bool:
    """A tall Gram matrix is indifferent to the units of the columns, and may cost less than scaling them."""
    if matrix.storage != "memory" or not matrix.balance.wild or matrix.dtype.char not in "dD":
        return False
    costs, tall = Costs(matrix), matrix.shape[0] > matrix.shape[1]
    cheap = costs.direct() <= _SCALING_PASSES * costs.one_pass and qr_is_affordable(matrix)
    return tall and cheap and matrix.balance.imbalances[0] < _MILD


def _raced(task: Task) -> Steps:
    task.finds_inconsistency, matrix = True, task.matrix
    if not task.own_tolerance and qr_is_affordable(matrix) and matrix.storage != "disk":
        # An ill-conditioned system can hide a large error under any tolerance, and shows it only at rounding.
        task.tolerance = min(task.tolerance, _ROUNDING * matrix.eps * norm(task.b))
        task.slope = task.slope and min(task.slope, _ROUNDING * matrix.eps * matrix.frobenius)
    return _turns(task)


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
            break
