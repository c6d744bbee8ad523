"""Finding the first iteration that meets the goal for a solver that shows only some of its iterates.

The search is given `new_run`, which makes the same run afresh from the same seed, and takes any of a `Run`'s fields.
"""

import math
from collections.abc import Callable, Iterator
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np

from iskrylov.core.result import Status
from iskrylov.driver.run import Run

NewRun = Callable[..., Any]

_DIP = 100.0
"""Between two yields, an error that is not said to be monotone is taken to dip by no more than this factor."""
_MOST_LOOKS = 200_000
"""Each costs a trip through Python, so one for every iteration of a second of compiled code could take minutes."""


def by_strides(new_run: NewRun, monotone: bool) -> Run:
    """Time a run in long strides. If one may have passed the goal, repeat it, and from there step singly.

    The counts and x are the second run's, and the time is that of the first when it had come as far.
    """
    timed = new_run()
    tallies = [timed.tally, *(timed.tally for _ in timed.steps() if timed.progress.strided)]
    errors, strides = timed.rule.rses, [later.iterations - earlier.iterations for earlier, later in pairwise(tallies)]
    doubtful = next((k for k, rse in enumerate(errors) if rse < timed.rule.goal * (1 if monotone else _DIP)), None)
    if doubtful is None:
        return timed
    if not monotone and any(later > 2 * earlier for earlier, later in pairwise(errors)):
        doubtful = 0
    if max(strides[doubtful:]) <= 1:
        return timed
    cut_short = timed.ending.status is Status.STOPPED and timed.budget
    maxiter = timed.progress.iterations if cut_short else timed.maxiter
    # If there are too many iterations to look at each, look evenly first, and then at each before the first good one.
    spacing = math.ceil(sum(strides[doubtful:]) / _MOST_LOOKS)
    exact, taken = _in_strides(new_run, chain(strides[:doubtful], repeat(spacing)), maxiter)
    if spacing > 1 and exact.ending.status is Status.CONVERGED:
        finer = _in_strides(new_run, chain(taken[:-1], repeat(1)), exact.progress.iterations)[0]
        exact = finer if finer.ending.status is Status.CONVERGED else exact
    if cut_short and exact.ending.status is not Status.CONVERGED:
        return timed
    (counts, _, times), count = np.transpose(tallies), exact.progress.iterations
    exact.seconds = float(np.interp(count, counts, times) * max(1, count / counts[-1]))
    exact.cpu_share = timed.cpu_share
    return recorded(exact, timed)


def _in_strides(new_run: NewRun, strides: Iterator[int], maxiter: int | None) -> tuple[Run, list[int]]:
    """A run that is told its strides, and those that it took."""
    run = new_run(maxiter=maxiter, budget=None, recorder=None, callback=None)
    run.rule.strides = strides
    return run, [step.iterations for step in run.steps() if run.progress.strided]


def recorded(run: Run, original: Run) -> Run:
    """The run, once its end has been added to the history of the original."""
    if original.recorder:
        original.recorder.offer(run.ending.x, *run.tally, run.progress.values, final=True)
    return run
