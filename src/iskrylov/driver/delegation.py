"""One solver running another, as `Task.delegate`."""

import weakref
from collections.abc import Callable, Generator
from functools import partial
from typing import Any

import numpy as np

from iskrylov.contracts.task import Outcome, Step, Task
from iskrylov.driver.loop import Driver
from iskrylov.driver.residual_judge import ResidualJudge
from iskrylov.driver.system import System, shifted
from iskrylov.matrices.base import Matrix


def new_task(system: System, rng: Any, rtol: float, atol: float, least_squares: bool) -> Task:
    """`atol` is in the user's units."""
    tolerance = max(rtol * system.b_norm, shifted(atol, system.b_shift))
    task = Task(
        system.matrix, system.b, system.x0, rng, tolerance, rtol * system.matrix.frobenius if least_squares else None
    )
    # A weak reference, so that the task and its matrix are freed as soon as the call returns.
    task.delegate = partial(_delegate, weakref.ref(task))
    return task


def _delegate(
    reference: Callable[[], Any],
    solver: Callable[[Task], Any],
    matrix: Matrix,
    b: np.ndarray,
    shown: Callable[[np.ndarray], np.ndarray],
    *,
    rtol: float,
    atol: float = 0.0,
    least_squares: bool = False,
    aside: int | None = None,
) -> Generator[Step, None, Outcome]:
    parent, system = reference(), System(matrix, b, None, None)
    task = new_task(system, parent.rng, rtol, atol, least_squares)
    if aside is None:
        task.own_tolerance, task.stages, task.damped = parent.own_tolerance, parent.stages, parent.damped
    driver = Driver(system, task, ResidualJudge(system, task, True, True, False), None, 0.0)
    counted = 0.0
    for step in driver.steps(solver, aside, parent=parent if aside is None else None):
        if aside is None and task.method:
            parent.method, parent.options = task.method, task.options
        passes, counted = driver.tally.passes - counted, driver.tally.passes
        yield Step(shown(system.users_x(step.x)), passes, step.iterations if aside is None else 0, provisional=True)
    parent.charged += driver.tally.passes - counted
    verdict = driver.verdict
    residual, error = shifted(verdict.residual, -system.b_shift), shifted(verdict.error, -system.x_shift)
    return Outcome(system.users_x(verdict.x), verdict.status, residual, error, task.full_rank)
