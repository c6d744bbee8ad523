"""A stage of a plan, and the two kinds of method that a stage can name."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from iskrylov import Step, Task
from iskrylov.solvers.auto.facts import Facts, Kind
from iskrylov.solvers.stretches import Stretches
from iskrylov.toolkit import DampedMatrix, Matrix, Steps

FEW_PASSES = 30
"""An iteration seldom takes fewer. A factorization that costs no more is not worth an attempt to avoid it."""
STRETCH_SHARE = 0.3
LEAST_STRETCH_ENTRIES = 1e5
"""A stretch is that share of the run so far, and reads at least this many entries, to be worth its yield."""


class Stage(NamedTuple):
    """One row of a plan.

    Attributes:
        budget: An iteration is left once it looks dearer than this many passes. For an ordering, it is in flops.
        last_resort: No more stable factorization will follow, so this one's answer must do.
    """

    method: str
    budget: float = math.inf
    last_resort: bool = False


Runner = Callable[[Task, Stage], Steps]


class Iteration(NamedTuple):
    """A method that can be left at any step, and taken up again.

    Attributes:
        suits: Whether it is the main iteration for such a system, unless one before it in the table is.
        least_passes: What it seldom needs fewer than.
        solves_needed: How many solves it takes for one answer.
        runs_to_the_end: Whether it may be run with no budget, once every factorization has been tried.
    """

    run: Runner
    suits: Callable[[Facts], bool] = lambda facts: False
    least_passes: Callable[[Facts], float] = lambda facts: FEW_PASSES
    solves_needed: Callable[[Facts], float] = lambda facts: 1
    runs_to_the_end: bool = True
    kind: Kind = Kind.GENERAL


class Factorization(NamedTuple):
    """A method whose cost is known beforehand.

    Attributes:
        estimated_time: In nanoseconds, as one solve's share. It is infinite where the method does not apply.
        role: The cheapest of each is planned, in the order "shortcut", "fast", "stable".
        starts_from_x0: Whether it ignores the iterate so far. What that holds of the null space can never be removed.
        time_with_sequel: For one that only prepares another, the time of both, which the iteration before it is given.
        budget: That of its stage.
    """

    run: Runner
    estimated_time: Callable[[Facts], float]
    role: str
    starts_from_x0: bool = False
    time_with_sequel: Callable[[Facts], float] | None = None
    budget: Callable[[Facts], float] = lambda facts: math.inf
    kind: Kind = Kind.GENERAL


def stretches(task: Task, least_passes: float) -> Stretches:
    """How an iteration pauses, so that it can be left early."""
    return Stretches(task, max(least_passes, LEAST_STRETCH_ENTRIES / task.matrix.entries), STRETCH_SHARE)


def optimal_only_if_well_scaled(task: Task, steps: Steps) -> Steps:
    """For a method that runs on A as it is. A small gradient says nothing of small rows or columns."""
    for step in steps:
        if isinstance(step, Step) and step.optimal and not undamped(task.matrix).balance.well_scaled:
            step = replace(step, optimal=False)
        yield step


def undamped(matrix: Matrix) -> Matrix:
    """A itself. With damping, a Gram matrix is still on A's shorter side."""
    return matrix.top if isinstance(matrix, DampedMatrix) else matrix
