"""CGMN, for a sparse system too large for the window. On an inconsistent one it ends at a weighted solution."""

from iskrylov import Task
from iskrylov.solvers.auto.stage import Iteration, Stage, stretches
from iskrylov.solvers.auto.stages import lsqr
from iskrylov.solvers.cgmn import restarted_cgmn
from iskrylov.toolkit import Steps, notes


def run(task: Task, stage: Stage) -> Steps:
    yield notes.Choice(stage="cgmn", method="cgmn", options={})
    yield from restarted_cgmn(task, stretches(task, least_passes=10))


STAGE = Iteration(run, suits=lambda facts: facts.favours_sweeps, least_passes=lsqr.least_passes)
