"""Finding the first iteration that meets the goal or uses up the budget, for solvers that do not show every iterate."""

import math
from collections.abc import Callable, Iterator
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np

from iskrylov.contracts.task import Task
from iskrylov.driver.experiment import Experiment
from iskrylov.driver.judge import Judge, Verdict
from iskrylov.driver.loop import Callback, Driver, Start, Tally, default_passes
from iskrylov.driver.recorder import Recorder
from iskrylov.driver.result import Status
from iskrylov.driver.system import System

_GROWTH = 1.4
_ENOUGH = Status.CONVERGED, Status.STOPPED
_DIP = 100.0
"""Between two yields, an error that is not said to be monotone is taken to dip by no more than this factor."""
_MOST_LOOKS = 200_000
"""Each costs a trip through Python, so one for every iteration of a second of compiled code could take minutes."""


class Search:
    """Each way of searching returns the verdict, and a driver that holds the counts and the time."""

    def __init__(
        self,
        system: System,
        task: Task,
        start: Start,
        new_judge: Callable[[], Any],
        recorder: Recorder | None,
        seconds: float,
        experiment: Experiment | None,
    ) -> None:
        self._system, self._task, self._start, self._new_judge = system, task, start, new_judge
        self._recorder, self._set_up, self._experiment = recorder, seconds, experiment
        self._seed = task.rng.bit_generator.state

    def by_strides(self, maxiter: int | None, callback: Callback | None, monotone: bool) -> tuple[Verdict, Driver]:
        """Time a run in long strides. If one may have passed the goal, repeat it, and from there step singly.

        The counts and x are the second run's, and the time is that of the first when it had come as far.
        """
        judge = self._new_judge()
        timed = Driver(self._system, self._task, judge, self._recorder, self._set_up, self._experiment)
        verdict = timed.run(self._start, maxiter, callback)
        if not timed.strides:
            return verdict, timed
        errors = judge.trail[-len(timed.strides) :]
        doubtful = next((k for k, rse in enumerate(errors) if rse < judge.goal * (1 if monotone else _DIP)), None)
        if doubtful is None:
            return verdict, timed
        if not monotone and any(later > 2 * earlier for earlier, later in pairwise(errors)):
            doubtful = 0
        strides = _strides(timed)
        if max(strides[doubtful:]) <= 1:
            return verdict, timed
        cut_short = verdict.status is Status.STOPPED and self._experiment is not None
        second, exact = self._closely(
            strides[:doubtful], sum(strides[doubtful:]), timed.iterations if cut_short else maxiter
        )
        if cut_short and second.status is not Status.CONVERGED:
            return verdict, timed
        verdict, exact.cpu_share = second, timed.cpu_share
        counts, _, times = np.transpose([Tally(0, 0.0, self._set_up), *timed.strides])
        exact.seconds = float(np.interp(exact.iterations, counts, times) * max(1, exact.iterations / counts[-1]))
        self._record(verdict, exact)
        return verdict, exact

    def by_lengths(self, maxiter: int | None) -> tuple[Verdict, Driver]:
        """Run a solver that shows no iterates to trial lengths, and keep the shortest run that gets there."""
        budget = self._experiment if self._experiment and self._experiment.budgeted else None
        limit = (2**62 if budget else default_passes(self._system.shape)) if maxiter is None else maxiter
        runs: dict[int, tuple[Verdict, Driver]] = {}

        def attempt(length: int) -> Status:
            runs[length] = self._again(self._new_judge(), length)
            verdict, driver = runs[length]
            self._record(verdict, driver)
            if budget and length and (reason := budget.spent(*driver.tally[1:])):
                verdict.status, verdict.reason = Status.STOPPED, reason
            return verdict.status

        short, long = -1, 0
        while attempt(long) is Status.MAX_ITERATIONS and long < limit:
            short, long = long, min(limit, max(long + 1, int(_GROWTH * long)))
        while runs[long][0].status in _ENOUGH and long - short > 1:
            # A clock is too noisy to be worth a close search.
            if runs[long][0].status is Status.STOPPED and budget and budget.passes == math.inf and long < 1.05 * short:
                break
            middle = (short + long) // 2
            short, long = (short, middle) if attempt(middle) in _ENOUGH else (middle, long)
        return runs[long]

    def _closely(self, strides: list[int], stretch: int, maxiter: int | None) -> tuple[Verdict, Driver]:
        """Repeat `strides`, then look at each iteration; or if `stretch` is too long, evenly first and then at each."""
        spacing = math.ceil(stretch / _MOST_LOOKS)
        verdict, driver = self._scripted(chain(strides, repeat(spacing)), maxiter)
        if spacing > 1 and verdict.status is Status.CONVERGED:
            finer = self._scripted(chain(_strides(driver)[:-1], repeat(1)), driver.iterations)
            if finer[0].status is Status.CONVERGED:
                return finer
        return verdict, driver

    def _scripted(self, strides: Iterator[int], maxiter: int | None) -> tuple[Verdict, Driver]:
        judge = self._new_judge()
        judge.script = strides
        return self._again(judge, maxiter)

    def _again(self, judge: Judge, maxiter: int | None) -> tuple[Verdict, Driver]:
        self._task.rng.bit_generator.state = self._seed
        driver = Driver(self._system, self._task, judge, None, self._set_up, self._experiment and Experiment())
        return driver.run(self._start, maxiter), driver

    def _record(self, verdict: Verdict, driver: Driver) -> None:
        if self._recorder:
            self._recorder.offer(verdict.x, *driver.tally, final=True)


def _strides(driver: Driver) -> list[int]:
    return [later - earlier for earlier, later in pairwise([0, *(mark.iterations for mark in driver.strides)])]
