"""`auto`, the default method: LSQR is the safe bet, and every other stage must pay its way.

Every stage keeps x − x₀ in A's row space, so any can take over from any other.
"""

from iskrylov import Task
from iskrylov.solvers.auto.factorizations import NormalEquations, Preconditioned
from iskrylov.solvers.auto.lsqr import Lsqr
from iskrylov.solvers.auto.race import Race
from iskrylov.solvers.auto.sample import Sampled
from iskrylov.solvers.auto.sweeps import Sweeps
from iskrylov.toolkit import Steps

STAGES = (Sampled, NormalEquations, Preconditioned, Sweeps, Lsqr)
"""In order of precedence. The last is always due."""


def auto(task: Task) -> Steps:
    """Choose among sweeps, LSQR and factorizations by a cost model, and switch on what each achieves."""
    task.finds_inconsistency = True
    race = Race(task, STAGES)
    while not race.over:
        for stage in race.stages:
            if stage.due():
                yield from stage.run()
                break
