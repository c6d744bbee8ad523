"""Plain LSQR, which suits every system."""

from iskrylov import Task
from iskrylov.solvers.auto.facts import Facts
from iskrylov.solvers.auto.stage import FEW_PASSES, Iteration, Stage, stretches
from iskrylov.solvers.lsqr import restarted_lsqr
from iskrylov.toolkit import Steps, notes

_LEAST_PASSES_IF_TALL = 12


def run(task: Task, stage: Stage) -> Steps:
    yield notes.Choice(stage="lsqr-compiled", method="lsqr-compiled", options={})
    yield from restarted_lsqr(task, stretches(task, least_passes=4).advance)


def least_passes(facts: Facts) -> float:
    return _LEAST_PASSES_IF_TALL if facts.is_tall else FEW_PASSES


STAGE = Iteration(run, suits=lambda facts: True, least_passes=least_passes)
