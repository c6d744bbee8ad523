"""Making a task; and one solver running another, as `Task.delegate`."""

from collections.abc import Callable, Generator
from functools import partial
from typing import Any

import numpy as np

from iskrylov.core.objective import Goal
from iskrylov.core.scaled_problem import ScaledProblem, shifted
from iskrylov.core.step import Step
from iskrylov.core.task import Outcome, Progress, Task
from iskrylov.driver.run import Run, Start
from iskrylov.errors import flag
from iskrylov.matrices.base import Matrix
from iskrylov.objectives.least_squares import LeastSquares
from iskrylov.objectives.nearest import Nearest
from iskrylov.stopping.residual_rule import ResidualRule

_LEAST_ASIDE = 1000


def trait(solver: Any, name: str) -> bool:
    """One of a solver's traits, whether or not its options have been bound."""
    return getattr(solver.func if isinstance(solver, partial) else solver, name, False)


def new_task(
    start: Start,
    problem: ScaledProblem,
    goal: Goal,
    seed: Any,
    own_tolerance: bool = True,
    right_hand_sides: np.ndarray | None = None,
    solves: int = 1,
) -> tuple[Task, Progress]:
    """What this solver will read, and the record that the driver will keep."""
    progress = Progress(seed, flag("a solver's robust", trait(start, "robust")), trait(start, "finds_inconsistency"))
    matrix = problem.matrix if trait(start, "unstacked") else problem.matrix.explicit()
    system, tolerances = (matrix, problem.b, problem.x0), (goal.tolerance, goal.normal_tolerance, own_tolerance)
    return Task(
        *system, problem.objective, *tolerances, right_hand_sides, solves, problem, progress, _delegate
    ), progress


def _delegate(
    parent: Task,
    solver: Start,
    matrix: Matrix,
    b: np.ndarray,
    shown: Callable[[np.ndarray], np.ndarray],
    *,
    rtol: float,
    atol: float = 0.0,
    least_squares: bool = False,
    aside: int | None = None,
) -> Generator[Step, None, Outcome]:
    outer, counts = parent._progress, aside is None
    if aside is not None:  # It is not counted, but the caller's maxiter still says how long they mean to wait.
        aside = min(aside, max(_LEAST_ASIDE, outer.iterations + parent.maxiter))
    stacked = counts and parent.damped and matrix.shape == parent.matrix.shape
    objective = Nearest() if not least_squares else parent.objective if stacked else LeastSquares()
    problem = ScaledProblem(matrix, b, None, objective, posed=True)
    goal = Goal(*problem.tolerances(rtol, atol))
    task, inner = new_task(solver, problem, goal, parent.rng, parent.own_tolerance or not counts, None, parent.solves)
    inner.stages = outer.stages if counts else []
    run, counted = Run(solver, task, problem, inner, ResidualRule(problem, goal, True, inner), aside), 0.0
    excused = 0.0
    for step in run.steps(parent if counts else None):
        outer.off_clock, excused = outer.off_clock + inner.off_clock - excused, inner.off_clock
        if counts:
            if inner.method or inner.options:
                outer.method, outer.options = inner.method or outer.method, inner.options
            outer.guarded, outer.robust = outer.guarded and inner.guarded, outer.robust or inner.robust
        passes, counted = run.tally.passes - counted, run.tally.passes
        yield Step(
            shown(problem.users_x(step.x)), passes, step.iterations * counts, provisional=True, values=step.values
        )
    outer.uncounted += run.tally.passes - counted
    status, _, x, residual, error, _ = run.ending
    sizes = shifted(residual, -problem.b_shift), shifted(error, -problem.x_shift)
    return Outcome(problem.users_x(x), status, *sizes, inner.full_rank)
