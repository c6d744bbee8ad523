"""A Gram matrix that is a Laplacian has a known null space. So it can be solved as a definite system, by that plan."""

import math

from iskrylov import Task
from iskrylov.solvers.auto import rates
from iskrylov.solvers.auto.facts import Facts
from iskrylov.solvers.auto.stage import Factorization, Stage
from iskrylov.solvers.multigrid.laplacian import by_normal_equations
from iskrylov.toolkit import Steps, notes

_PASSES_TO_FORM = 12
_CALLS = 150


def run(task: Task, stage: Stage) -> Steps:
    from iskrylov.solvers.auto.definite import auto_definite  # Its plan comes from the table that holds this stage.

    yield notes.Choice(stage="Laplacian")
    yield from by_normal_equations(task, auto_definite)


def applies(facts: Facts) -> bool:
    """Only a factorization is trusted to go on to rounding."""
    return facts.incidence and not (facts.to_rounding and facts.has_qr)


def estimated_time(facts: Facts) -> float:
    """Only that of forming G, since its plan then starts with CG, which is no slower than LSQR."""
    if not applies(facts):
        return math.inf
    return _PASSES_TO_FORM * facts.pass_time / facts.solves + _CALLS * rates.CALL


STAGE = Factorization(run, estimated_time, role="shortcut", starts_from_x0=True)
