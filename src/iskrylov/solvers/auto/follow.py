"""The loop that runs a plan, and makes it again whenever a stage has ended."""

import math
from collections.abc import Callable

import numpy as np

from iskrylov import NotApplicable, Step, Task
from iskrylov.solvers.auto.facts import NULL_SPACE_SOLVES, Facts
from iskrylov.solvers.auto.plan import plan
from iskrylov.solvers.auto.stage import Stage
from iskrylov.solvers.auto.table import FACTORIZATIONS, ITERATIONS
from iskrylov.toolkit import Steps, Trend, norm, notes

_LONGEST_FORECAST = 3
"""In budgets."""


def follow(task: Task, survey: Callable[[Task], Facts]) -> Steps:
    """Run the first stage that has not been run. An iteration that is named again goes on where it was."""
    goal = task.tolerance or task.matrix.eps * norm(task.b)
    best_x = task.x0
    best_residual = math.inf
    done: set[Stage] = set()
    dropped: set[str] = set()
    running: dict[str, tuple[Steps, Trend]] = {}

    while True:
        facts = survey(task)
        waiting = [stage for stage in plan(facts, dropped) if not _has_been_run(stage, done)]
        if not waiting:
            return
        stage = waiting[0]
        done.add(stage)
        has_fallback = facts.has_qr and any(later.method in FACTORIZATIONS for later in waiting[1:])
        yield notes.HasFallback(has_fallback)
        # An iteration that is not named again gives back its memory.
        wanted = {later.method for later in waiting if later.method in ITERATIONS}
        running = {method: state for method, state in running.items() if method in wanted}
        try:
            if stage.method not in running:
                running[stage.method] = (_start(task, stage, best_x), Trend())
            steps, trend = running[stage.method]
            if _looks_too_dear(trend, goal, stage.budget):
                continue
            for step in steps:
                if has_fallback and isinstance(step, Step) and step.estimate > task.yield_at.high:
                    # It has blown up. Shown that, `solve` would only start the same plan again.
                    yield Step(best_x, step.passes, step.iterations, provisional=True, flops=step.flops)
                    del running[stage.method]
                    break
                yield step
                if isinstance(step, notes.Failure):
                    return
                if not isinstance(step, Step):
                    continue
                residual = task.yield_at.known if step.idle else step.estimate
                if not step.provisional and 0 < residual < best_residual:
                    best_x = step.x
                    best_residual = residual
                trend.note(trend.passes + step.passes, step.estimate)
                # Solves on the side, as for a null space, show no estimate, but they do use up the budget.
                has_overspent = math.isnan(step.estimate) and trend.passes > NULL_SPACE_SOLVES * stage.budget
                if has_overspent or _looks_too_dear(trend, goal, stage.budget):
                    break
        except (MemoryError, NotApplicable):
            if stage.method == waiting[-1].method:  # A plan ends with the method that needs least.
                raise
            dropped.add(stage.method)
            yield notes.Choice(stage=f"{stage.method}, which did not fit in memory")


def _has_been_run(stage: Stage, done: set[Stage]) -> bool:
    """A factorization starts afresh each time, so it would gain nothing from a smaller budget than it has had."""
    if stage.method in ITERATIONS:
        return stage in done
    return any(stage._replace(budget=earlier.budget) == earlier and stage.budget <= earlier.budget for earlier in done)


def _start(task: Task, stage: Stage, best_x: np.ndarray) -> Steps:
    if stage.method in ITERATIONS:
        return ITERATIONS[stage.method].run(task.replace(x0=best_x.copy()), stage)
    factorization = FACTORIZATIONS[stage.method]
    start = task.x0 if factorization.starts_from_x0 else best_x
    return factorization.run(task.replace(x0=start.copy()), stage)


def _looks_too_dear(trend: Trend, goal: float, budget: float) -> bool:
    """The longer an iteration has run, the less it is given the benefit of the doubt.

    One that is not falling at all is left after a twelfth of its budget, and at half of it one must be half way there.
    """
    passes_to_go = min(trend.passes_to(goal), _LONGEST_FORECAST * budget)
    return passes_to_go * trend.passes > (budget / 2) ** 2
