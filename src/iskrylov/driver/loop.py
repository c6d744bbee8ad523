"""The one loop that runs every solver: it resumes the solver, keeps the clock and asks the judge."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from time import perf_counter, process_time
from typing import Any, NamedTuple

import numpy as np

from iskrylov.contracts.task import Step, Task
from iskrylov.driver.experiment import Experiment
from iskrylov.driver.judge import Judge, Restart, Verdict
from iskrylov.driver.recorder import Recorder
from iskrylov.driver.result import Status
from iskrylov.driver.system import System
from iskrylov.kernels.loop import Pace

Start = Callable[[Task], Any]
"""A solver with its options bound."""
Callback = Callable[[np.ndarray], object]

_FIRST_PACE = Pace(iterations=1.0)
_ENDED = object()
_MOST_EMPTY_STEPS = 1000


def default_passes(shape: tuple[int, int]) -> int:
    """The work after which a run with no `maxiter` gives up."""
    return max(20_000, 200 * min(shape))


class Tally(NamedTuple):
    """The work of a run up to some point."""

    iterations: int
    passes: float
    seconds: float


class Driver:
    """One run, with its counts. The clock runs for the set-up, the solver and a judge that a user would pay for."""

    def __init__(
        self,
        system: System,
        task: Task,
        judge: Judge,
        recorder: Recorder | None,
        seconds: float,
        experiment: Experiment | None = None,
    ) -> None:
        self._system, self._task, self._judge, self._recorder = system, task, judge, recorder
        self.iterations, self.passes, self.seconds = 0, 0.0, seconds
        self.strides: list[Tally] = []
        """The tally at each yield of a solver that goes by `task.stride`, in a run that stops on the error."""
        self._empty_steps = 0
        self._experiment, self._budget = experiment, experiment if experiment and experiment.budgeted else None
        self.cpu_share = 1.0
        """Processor time over wall time. It is measured only in an experiment."""

    @property
    def tally(self) -> Tally:
        """With the judge's passes."""
        return Tally(self.iterations, self.passes + self._judge.spent, self.seconds)

    def run(self, start: Start, maxiter: int | None, callback: Callback | None = None) -> Verdict:
        """Drive a solver to a verdict."""
        deque(self.steps(start, maxiter, callback), 0)
        return self.verdict

    def steps(
        self, start: Start, maxiter: int | None, callback: Callback | None = None, parent: Task | None = None
    ) -> Iterator[Step]:
        """The same, pausing after each step. It takes no more iterations at once than a `parent` may."""
        system, task, judge, recorder = self._system, self._task, self._judge, self._recorder
        task.pace, task.iteration_passes = _FIRST_PACE, math.inf
        most_iterations = math.inf if maxiter is None else maxiter
        most_passes = default_passes(system.shape) if maxiter is None and not self._budget else math.inf
        step = Step(system.x0, 0.0, 0)
        # Called before the first verdict, so that a bad option is an error even where x₀ is a solution.
        outputs = self._begin(start, system.x0)
        self._record(step.x)
        outcome: Verdict | Restart | None = self._ask(judge.at_start)
        while not isinstance(outcome, Verdict):
            if isinstance(outcome, Restart):
                outputs = self._begin(start, outcome.x)
            if self._budget and (reason := self._budget.spent(*self.tally[1:])) and (self.iterations or self.passes):
                outcome = self._ask(judge.close, step, self.iterations, Status.STOPPED, reason)
                break
            if self.iterations >= most_iterations or self.passes >= most_passes:
                limit = f"maxiter = {maxiter}" if maxiter is not None else f"the default limit of {most_passes} passes"
                reason = f"stopped at {limit}; raise maxiter, or go on from this x"
                outcome = self._ask(judge.close, step, self.iterations, Status.MAX_ITERATIONS, reason)
                break
            allowed = most_iterations - self.iterations
            task.maxiter = int(min(allowed, 2**62, most_passes - self.passes + 1))
            if recorder:
                allowed = min(allowed, recorder.next_at - self.iterations)
            if parent:
                allowed = min(allowed, parent.pace.iterations)
            task.pace = judge.pace(1.0 if callback else float(allowed), self.passes)
            if self._budget:
                task.pace = self._budget.limit(task.pace, *self.tally[1:], system.shape[0])
            output = self._timed(next, outputs, _ENDED)
            self.passes, task.charged = self.passes + task.charged, 0.0
            if output is _ENDED:
                outcome = self._ask(judge.close, step, self.iterations, Status.STAGNATED, "")
                break
            step = self._count(_as_step(output, system))
            self._record(step.x)
            if callback and step.iterations and self._called_stop(callback, step.x):
                outcome = self._ask(judge.close, step, self.iterations, Status.STOPPED, "stopped by the callback")
                break
            outcome = self._ask(judge.review, step, self.passes)
            yield step
        assert isinstance(outcome, Verdict)
        self._record(outcome.x, final=True)
        self.verdict = outcome

    def _begin(self, start: Start, x: np.ndarray) -> Iterator[Any]:
        self._task.x0 = self._timed(x.copy)
        output = self._timed(start, self._task)
        return output if isinstance(output, Iterator) else iter([output])

    def _count(self, step: Step) -> Step:
        self.iterations += step.iterations
        self.passes += step.passes
        self._empty_steps = 0 if step.passes or step.iterations else self._empty_steps + 1
        if self._empty_steps > _MOST_EMPTY_STEPS:
            raise ValueError("the solver yields step after step of no work: a Step must count more than 0 passes")
        if self._task.strided and step.iterations:
            self._task.iteration_passes = step.passes / step.iterations
        if self._task.strided and not self._judge.on_clock:
            self.strides.append(self.tally)
        return step

    def _ask(self, question: Callable[..., Any], *arguments: Any) -> Any:
        return self._timed(question, *arguments) if self._judge.on_clock else question(*arguments)

    def _timed(self, work: Callable[..., Any], *arguments: Any) -> Any:
        asked, cpu = (perf_counter(), process_time()) if self._experiment else (0.0, 0.0)
        began = perf_counter()
        answer = work(*arguments)
        before, self.seconds = self.seconds, self.seconds + perf_counter() - began
        if self._experiment:
            # Less one reading of the processor's clock, which can cost as much as a short step.
            cpu = max(0.0, process_time() - cpu - (began - asked))
            self.cpu_share = (self.cpu_share * before + cpu) / self.seconds
        return answer

    def _record(self, x: np.ndarray, final: bool = False) -> None:
        if self._recorder:
            self._recorder.offer(x, *self.tally, final)

    def _called_stop(self, callback: Callback, x: np.ndarray) -> bool:
        try:
            callback(self._system.users_x(x))
        except StopIteration:
            return True
        return False


def _as_step(output: Any, system: System) -> Step:
    """What a solver gave, whatever its form, as a checked step of the driver's own. Its x is still the solver's."""
    if not isinstance(output, Step):
        return Step(_as_iterate(output, system))
    passes, iterations = float(output.passes), int(output.iterations)
    if not (iterations >= 0 and (passes > 0 or passes == iterations == 0)):
        raise ValueError("a Step must count more than 0 passes, and at least 0 iterations")
    lowest = None if output.lowest is None else _as_iterate(output.lowest, system)
    return Step(
        _as_iterate(output.x, system),
        passes,
        iterations,
        float(output.estimate),
        output.removed,
        lowest,
        output.lowest_estimate,
        output.idle,
        output.optimal,
        output.provisional,
        output.error,
    )


def _as_iterate(given: Any, system: System) -> np.ndarray:
    if (
        type(given) is np.ndarray
        and given.dtype is system.dtype
        and given.strides == system.x0.strides
        and len(given) == len(system.x0)
    ):
        return given
    x = np.asarray(given)
    if x.shape != system.x0.shape or x.dtype.kind not in "iufc":
        raise ValueError(f"a solver must give a vector of {len(system.x0)} numbers, not {given!r:.60}")
    if x.dtype == system.dtype:
        return np.ascontiguousarray(x)
    if x.dtype.kind == "c" and system.dtype.kind != "c":
        raise TypeError("the solver gave a complex x for a real system")
    with np.errstate(over="ignore"):
        return x.astype(system.dtype)
