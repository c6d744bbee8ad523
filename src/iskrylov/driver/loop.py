"""The one loop that runs every solver: it resumes the solver, keeps the clock and asks the judge."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from iskrylov.contracts.task import Step, Task
from iskrylov.driver.judge import Judge, Restart, Verdict
from iskrylov.driver.recorder import Recorder
from iskrylov.driver.result import Status
from iskrylov.driver.system import System

Start = Callable[[Task], Any]
"""A solver with its options bound."""


def default_passes(shape: tuple[int, int]) -> int:
    """The work after which a run with no `maxiter` gives up."""
    return max(20_000, 200 * min(shape))


class Driver:
    """One run, with its counts."""

    def __init__(self, system: System, task: Task, recorder: Recorder | None, began: float) -> None:
        self._system, self._task, self._recorder = system, task, recorder
        self._began = began
        self.iterations = 0
        self.passes = 0.0
        self.gain = math.nan

    @property
    def seconds(self) -> float:
        """The time on the clock."""
        return perf_counter() - self._began

    def run(
        self, start: Start, judge: Judge, maxiter: int | None, callback: Callable[[np.ndarray], object] | None
    ) -> Verdict:
        """Drive a solver to a verdict."""
        system, task, recorder = self._system, self._task, self._recorder
        most_iterations = math.inf if maxiter is None else maxiter
        most_passes = default_passes(system.shape) if maxiter is None else math.inf
        step = Step(system.x0, 0.0, 0)
        # Called before the first verdict, so that a bad option is an error even where x₀ is a solution.
        steps = _steps(start(task), system)
        self._record(step.x, judge)
        outcome: Verdict | Restart | None = self._ask(judge, judge.at_start)
        while not isinstance(outcome, Verdict):
            if isinstance(outcome, Restart):
                task.x0 = outcome.x.copy()
                steps = _steps(start(task), system)
            if self.iterations >= most_iterations or self.passes >= most_passes:
                limit = f"maxiter = {maxiter}" if maxiter is not None else f"the default limit of {most_passes} passes"
                reason = f"stopped at {limit}; raise maxiter, or go on from this x"
                outcome = self._ask(judge, judge.close, step, self.iterations, Status.MAX_ITERATIONS, reason)
                break
            allowed = most_iterations - self.iterations
            task.maxiter = int(min(allowed, 2**62 if maxiter is not None else most_passes - self.passes + 1))
            if recorder:
                allowed = min(allowed, recorder.next_at - self.iterations)
            task.pace = judge.pace(1.0 if callback else float(allowed), self.passes)
            following = next(steps, None)
            if following is None:
                outcome = self._ask(judge, judge.close, step, self.iterations, Status.STAGNATED, "")
                break
            step = following
            self.iterations += step.iterations
            self.passes += step.passes
            if step.gain == step.gain:
                self.gain = step.gain
            self._record(step.x, judge)
            if callback and step.iterations and self._called_stop(callback, step.x):
                outcome = self._ask(
                    judge, judge.close, step, self.iterations, Status.STOPPED, "stopped by the callback"
                )
                break
            outcome = self._ask(judge, judge.review, step, self.passes)
        assert isinstance(outcome, Verdict)
        self._record(outcome.x, judge, final=True)
        return outcome

    def replay(self, start: Start, new_judge: Callable[[], Judge], maxiter: int | None) -> Verdict:
        """Find where a solver that shows no iterates first satisfies the judge, by running it to trial lengths.

        The counts and the clock are those of the one run of that length.
        """
        task, setup = self._task, self.seconds
        limit = default_passes(self._system.shape) if maxiter is None else maxiter
        runs: dict[int, tuple[Verdict, int, float, float]] = {}

        def attempt(length: int) -> Verdict:
            task.x0 = self._system.x0.copy()
            one = Driver(self._system, task, None, perf_counter() - setup)
            verdict = one.run(start, new_judge(), length, None)
            runs[length] = verdict, one.iterations, one.passes, one.seconds
            if self._recorder:
                self._recorder.offer(verdict.x, *runs[length][1:], final=True)
            return verdict

        short, long = -1, 0
        while attempt(long).status is Status.MAX_ITERATIONS and long < limit:
            short, long = long, min(limit, max(long + 1, int(1.4 * long)))
        while runs[long][0].status is Status.CONVERGED and long - short > 1:
            middle = (short + long) // 2
            short, long = (short, middle) if attempt(middle).status is Status.CONVERGED else (middle, long)
        verdict, self.iterations, self.passes, seconds = runs[long]
        self._began = perf_counter() - seconds
        return verdict

    def _ask(self, judge: Judge, question: Callable[..., Any], *arguments: Any) -> Any:
        if judge.on_clock:
            return question(*arguments)
        paused = perf_counter()
        answer = question(*arguments)
        self._began += perf_counter() - paused
        return answer

    def _record(self, x: np.ndarray, judge: Judge, final: bool = False) -> None:
        if self._recorder:
            paused = perf_counter()
            self._recorder.offer(x, self.iterations, self.passes + judge.spent, paused - self._began, final)
            self._began += perf_counter() - paused

    def _called_stop(self, callback: Callable[[np.ndarray], object], x: np.ndarray) -> bool:
        paused = perf_counter()
        try:
            callback(self._system.users_x(x))
        except StopIteration:
            return True
        finally:
            self._began += perf_counter() - paused
        return False


def _steps(output: Any, system: System) -> Iterator[Step]:
    """A solver's output, whatever its form, as checked steps. The driver copies any x that it keeps."""
    for item in output if isinstance(output, Iterator) else [output]:
        step = item if isinstance(item, Step) else Step(item)
        x = np.asarray(step.x)
        if x.shape != system.x0.shape or x.dtype.kind not in "iufc":
            raise ValueError(f"a solver must give a vector of {len(system.x0)} numbers, not {step.x!r:.60}")
        if x.dtype.kind == "c" and system.dtype.kind != "c":
            raise TypeError("the solver gave a complex x for a real system")
        if not (step.iterations >= 0 and (step.passes > 0 or (step.passes == step.iterations == 0))):
            raise ValueError("a Step must count more than 0 passes, and at least 0 iterations")
        with np.errstate(over="ignore"):
            yield_x = np.ascontiguousarray(x, system.dtype)
        yield replace(step, x=yield_x, passes=float(step.passes), iterations=int(step.iterations))
