"""A few steps of plain LSQR, before a matrix whose rows differ widely is equilibrated.

If a tall A has columns of one size, its small rows may only repeat what the large ones say. A is then well conditioned
as it is, and LSQR ends in less time than scaling takes. Its x is still held to the tests of the small rows.
"""

from iskrylov import Step, Task
from iskrylov.toolkit import LsqrRun, Steps, norm, notes

_MOST_IMBALANCE_OF_COLUMNS = 1.5
_PASSES_BETWEEN_LOOKS = 2
_LEAST_GAIN_PER_LOOK = 100.0


def may_succeed(task: Task) -> bool:
    """Only a tolerance can say when to stop, and only in Ax = b are the sizes of the rows no weights."""
    matrix = task.matrix
    m, n = matrix.shape
    if not (matrix.sparse and m > n and task.own_tolerance and task.objective.consistent):
        return False
    return matrix.balance.imbalances[1] < _MOST_IMBALANCE_OF_COLUMNS


def while_it_is_quick(task: Task) -> Steps:
    """Only an x that meets the tolerance is offered as an answer."""
    run = LsqrRun(task.matrix, task.b, task.x0.copy())
    previous = norm(task.b)
    while True:
        step = run.advance(task.yield_at._replace(rows=_PASSES_BETWEEN_LOOKS * len(task.b)))
        if step.estimate <= task.tolerance:
            yield notes.Choice(stage="lsqr-compiled", method="lsqr-compiled", options={})
            yield Step(step.x, step.passes, step.iterations, idle=True, flops=step.flops)
            return
        yield Step(task.x0, step.passes, step.iterations, provisional=True, flops=step.flops)
        if step.optimal or not _LEAST_GAIN_PER_LOOK * step.estimate < previous:
            return
        previous = step.estimate
