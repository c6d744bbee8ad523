"""The loop that runs a plan, and makes it again whenever a stage has ended."""

import math
from collections.abc import Callable, Collection, Mapping

from iskrylov import NotApplicable, Step, Task
from iskrylov.solvers.auto.plan import Stage
from iskrylov.toolkit import Remark, Steps, Trend, norm

Methods = Mapping[str, Callable[[Task, Stage], Steps]]

_FROM_THE_START = ("qr", "sketch-precondition", "normal-equations")
"""What an ill-conditioned iterate holds of the null space can never be removed."""


def follow(task: Task, plan: Callable[[Collection[str]], list[Stage]], methods: Methods) -> Steps:
    """Run the first row that has not been run. An iteration that is named again goes on where it was.

    `plan` is told which methods have not fitted in memory.
    """
    x, level, goal = task.x0, math.inf, task.tolerance or task.matrix.eps * norm(task.b)
    done: set[Stage] = set()
    running: dict[str, tuple[Steps, Trend]] = {}
    dropped: set[str] = set()
    while waiting := [row for row in plan(dropped) if row not in done]:
        done.add(stage := waiting[0])
        # One that is not named again gives back its memory.
        running = {row.method: running[row.method] for row in waiting if row.method in running}
        try:
            if stage.method not in running or stage.method == "ordering":
                start = task.x0 if stage.method in _FROM_THE_START else x
                running[stage.method] = methods[stage.method](task.replace(x0=start.copy()), stage), Trend()
            steps, trend = running[stage.method]
            for step in steps:
                yield step
                if not isinstance(step, Step):
                    if step.failure:
                        return
                    continue
                reached = task.yield_at.known if step.idle else step.estimate
                if not step.provisional and 0 < reached < level:
                    x, level = step.x, reached
                trend.note(trend.passes + step.passes, step.estimate)
                # The longer it has run, the less it is given the benefit of the doubt.
                if min(trend.passes_to(goal), 3 * stage.budget) * trend.passes > stage.budget**2 / 4:
                    break
        except (MemoryError, NotApplicable):
            if stage.method == waiting[-1].method:  # A plan ends with the method that needs least.
                raise
            dropped.add(stage.method)
            yield Remark(stage=f"{stage.method}, which did not fit in memory")
