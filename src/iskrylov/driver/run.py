"""The one loop that runs every solver: it resumes the solver, keeps the clock and asks the stopping rule."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import perf_counter, process_time
from typing import Any

import numpy as np

from iskrylov.core.limits import Budget, Tally, default_passes
from iskrylov.core.result import Status
from iskrylov.core.scaled_problem import ScaledProblem
from iskrylov.core.step import Opened, Remark, Step
from iskrylov.core.task import Progress, Task
from iskrylov.measuring.recorder import Recorder
from iskrylov.stopping.rule import Ending, Restart, StoppingRule

Start = Callable[[Task], Any]
"""A solver with its options bound."""
Callback = Callable[[np.ndarray], object]

_ENDED = object()
_MOST_EMPTY_STEPS = 1000


@dataclass
class Run:
    """One run. The clock runs for the set-up, the solver, and a stopping rule that a user would pay for."""

    start: Start
    task: Task
    problem: ScaledProblem
    progress: Progress
    rule: StoppingRule
    maxiter: int | None = None
    budget: Budget | None = None
    recorder: Recorder | None = None
    callback: Callback | None = None
    seconds: float = 0.0
    cpu_share: float | None = None
    """Processor time over wall time. Start it at 1 to have it measured."""

    @property
    def tally(self) -> Tally:
        """With the stopping rule's passes."""
        return Tally(self.progress.iterations, self.progress.passes + self.rule.spent, self.seconds)

    def finish(self) -> "Run":
        """Run to the `ending`."""
        deque(self.steps(), 0)
        return self

    def steps(self, within: Task | None = None) -> Iterator[Step]:
        """The same, pausing after each step. A run `within` another keeps to that one's count of iterations."""
        progress, rule, step, empty = self.progress, self.rule, Step(self.problem.x0, 0.0, 0), 0
        most_iterations = math.inf if self.maxiter is None else self.maxiter
        most_passes = default_passes(self.problem.shape) if self.maxiter is None and not self.budget else math.inf
        # Called before the first check, so that a bad option is an error even where x₀ is a solution.
        outputs = self._begin(step.x)
        self._record(step.x)
        answer: Ending | Restart | None = self._ask(rule.at_start)
        while not isinstance(answer, Ending):
            if answer:
                outputs = self._begin(answer.x)
            if limit := self._limit_reached(most_iterations, most_passes):
                answer = self._ask(rule.close, step, *limit)
                break
            self._allow(most_iterations - progress.iterations, most_passes - progress.passes, within)
            if (output := self._timed(self._resume, outputs)) is _ENDED:
                answer = self._ask(rule.close, step, Status.STAGNATED, progress.failure)
                break
            step = _as_step(output, self.problem)
            progress.iterations += step.iterations
            progress.passes += step.passes
            progress.values = step.values if step.iterations else step.values or progress.values
            if progress.strided and step.iterations:
                progress.iteration_passes = step.passes / step.iterations
            if (empty := 0 if step.passes else empty + 1) > _MOST_EMPTY_STEPS:
                raise ValueError("the solver yields step after step of no work: a Step must count more than 0 passes")
            self._record(step.x)
            if self.callback and step.iterations and _stops(self.callback, self.problem.users_x(step.x)):
                answer = self._ask(rule.close, step, Status.STOPPED, "stopped by the callback")
                break
            answer = self._ask(rule.review, step)
            yield step
        assert isinstance(answer, Ending)
        self._record(answer.x, final=True)
        self.ending = answer

    def _begin(self, x: np.ndarray) -> Iterator[Any]:
        output = self._timed(lambda: self.start(self.task.replace(x0=x.copy())))
        if isinstance(output, Opened):
            self.progress.hear(next(output))  # type: ignore[arg-type]
        return output if isinstance(output, Iterator) else iter([output])

    def _limit_reached(self, most_iterations: float, most_passes: float) -> tuple[Status, str] | None:
        progress = self.progress
        if self.budget and progress.passes and (used_up := self.budget.used_up(self.tally)):
            return used_up
        if progress.iterations < most_iterations and progress.passes < most_passes:
            return None
        limit = f"the default limit of {most_passes} passes" if self.maxiter is None else f"maxiter = {self.maxiter}"
        return Status.MAX_ITERATIONS, f"stopped at {limit}; raise maxiter, or go on from this x"

    def _allow(self, iterations: float, passes: float, within: Task | None) -> None:
        """Set how far the solver may go, given what is left."""
        progress = self.progress
        progress.maxiter = int(min(iterations, passes + 1, within.maxiter if within else 2**62))
        if self.recorder:
            iterations = min(iterations, self.recorder.next_at - progress.iterations)
        if within:
            iterations = min(iterations, within.yield_at.iterations)
        progress.yield_at = self.rule.yield_at(1.0 if self.callback else float(iterations))
        if self.budget:
            progress.yield_at = self.budget.restrict(progress.yield_at, self.tally, self.problem.shape[0])

    def _resume(self, outputs: Iterator[Any]) -> Any:
        progress = self.progress
        while type(output := next(outputs, _ENDED)) is Remark:
            progress.hear(output)
        progress.passes, progress.uncounted = progress.passes + progress.uncounted, 0.0
        return output

    def _ask(self, question: Callable[..., Any], *arguments: Any) -> Any:
        return self._timed(question, *arguments) if self.rule.on_clock else question(*arguments)

    def _timed(self, work: Callable[..., Any], *arguments: Any) -> Any:
        asked, cpu = (
            (0.0, 0.0) if self.cpu_share is None else (perf_counter() - self.progress.off_clock, process_time())
        )
        began = perf_counter() - self.progress.off_clock
        answer = work(*arguments)
        before, self.seconds = self.seconds, self.seconds + perf_counter() - self.progress.off_clock - began
        if self.cpu_share is not None:
            # Less one reading of the processor's clock, which can cost as much as a short step.
            cpu = max(0.0, process_time() - cpu - (began - asked))
            self.cpu_share = (self.cpu_share * before + cpu) / self.seconds
        return answer

    def _record(self, x: np.ndarray, final: bool = False) -> None:
        if self.recorder:
            self.recorder.offer(x, *self.tally, self.progress.values, final)


def _stops(callback: Callback, x: np.ndarray) -> bool:
    try:
        callback(x)
    except StopIteration:
        return True
    return False


def _as_step(output: Any, problem: ScaledProblem) -> Step:
    """What a solver gave, whatever its form, as a checked step of the driver's own. Its x is still the solver's."""
    if not isinstance(output, Step):
        return Step(_as_iterate(output, problem))
    passes, iterations = float(output.passes), int(output.iterations)
    if not (iterations >= 0 and (passes > 0 or passes == iterations == 0)):
        raise ValueError("a Step must count more than 0 passes, and at least 0 iterations")
    lowest = None if output.lowest is None else _as_iterate(output.lowest, problem)
    flags = output.idle, output.optimal, output.provisional
    counts = passes, iterations, float(output.estimate), output.removed
    x = _as_iterate(output.x, problem)
    return Step(x, *counts, lowest, output.lowest_estimate, *flags, error=output.error, values=output.values)


def _as_iterate(given: Any, problem: ScaledProblem) -> np.ndarray:
    x, x0 = np.asarray(given), problem.x0
    if x.shape != x0.shape or x.dtype.kind not in "iufc":
        wanted = f"a vector of {len(x0)} numbers" if x0.ndim == 1 else f"an array of the shape {x0.shape}"
        raise ValueError(f"a solver must give {wanted}, not {given!r:.60}")
    if x.dtype == x0.dtype:
        return np.ascontiguousarray(x)
    if x.dtype.kind == "c" and x0.dtype.kind != "c":
        raise TypeError("the solver gave a complex x for a real system")
    with np.errstate(over="ignore"):
        return x.astype(x0.dtype)
