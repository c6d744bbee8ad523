"""When a trial has the solver pause, and which of its steps it looks at. A pace tells the solver nothing else."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence

from iskrylov.core.loop import Run
from iskrylov.core.step import Step
from iskrylov.kernels.pauses import YieldAt
from iskrylov.linalg.trend import Trend
from iskrylov.measuring.measures import ErrorMeasure, Measure

# A run is looked at at least every so many passes, or this share of its length if that is more.
_GAP_PASSES = 25.0
_GAP_SHARE = 0.25

# Bounds on a stride, as shares of the run so far.
_LEAST_STRIDE_SHARE = 0.02
_MOST_STRIDE_SHARE = 3.0

_FAR_FROM_TARGET = 100.0
_PASSES_WORTH_A_LOOK = 0.25
"""A residual costs a pass, so it is measured after every step that reads this much."""


class Pace(ABC):
    @abstractmethod
    def next_pause(self, run: Run, target: float) -> YieldAt:
        """How far the solver may go, given the next target that it has to meet."""

    def wants_look(self, run: Run, step: Step) -> bool:
        return True

    def learn(self, run: Run, step: Step, value: float, target: float) -> None:  # noqa: B027
        """Take in the measure of a step that was looked at."""

    def is_past_its_end(self, run: Run) -> bool:
        return False

    def missed_iterates(self, run: Run) -> bool:
        """Whether another run could show iterates that went unseen in this one, and may have met a target."""
        return False


def towards_targets(measure: Measure, first_value: float) -> Pace:
    """The pace of a trial's first run."""
    if isinstance(measure, ErrorMeasure):
        return ErrorPace(first_value, measure.error.initial)
    return ResidualPace(first_value)


class ErrorPace(Pace):
    """For a target on the true error.

    A solver that knows how much error each step removes runs on until that could have brought it to the target, so it
    pauses at the very iteration, and only a few dozen times in a run of any length. One that goes by `task.stride`
    pauses about as seldom, and leaves the exact count to the search. Any other pauses at every iteration.
    """

    def __init__(self, first_value: float, initial_error: float) -> None:
        self._value = first_value
        self._unit = initial_error**2
        self._trend = Trend(first_value)
        self._knows_error_removed = False
        self._overstates_error_removed = False

    def next_pause(self, run: Run, target: float) -> YieldAt:
        m = run.problem.shape[0]
        if run.pacing.reads_stride:
            return YieldAt(rows=m * _stride_in_passes(self._trend, target, run.passes))
        if not self._knows_error_removed:
            return YieldAt(iterations=1.0)
        if self._overstates_error_removed and self._value > _FAR_FROM_TARGET * target:
            return YieldAt(rows=m * (_GAP_SHARE * run.passes))
        # The margins cover the rounding in what the solver says that it has removed.
        error_to_remove = min(0.9 * self._value, 0.99 * (self._value - target)) * self._unit
        return YieldAt(rows=m * _longest_gap(run.passes), removed=error_to_remove)

    def learn(self, run: Run, step: Step, value: float, target: float) -> None:
        self._knows_error_removed = not math.isnan(step.removed)
        # With noise in b, or at rounding, steps claim to remove an error that stays. Pausing for each would slow a run.
        claims_most_of_it = step.removed > 0.8 * (self._value * self._unit)
        self._overstates_error_removed = claims_most_of_it and value > 0.5 * self._value
        self._value = value
        if run.pacing.reads_stride:
            self._trend.note(run.passes, value)

    def missed_iterates(self, run: Run) -> bool:
        return run.pacing.reads_stride


class ResidualPace(Pace):
    """For a target on the residual. It looks at strides that shorten as the target nears."""

    def __init__(self, first_value: float) -> None:
        self._trend = Trend(first_value)
        self._look_at = 0.0
        self._passed_over_a_step = False

    def next_pause(self, run: Run, target: float) -> YieldAt:
        rows_to_next_look = (self._look_at - run.passes) * run.problem.shape[0]
        return YieldAt(rows=max(1.0, rows_to_next_look))

    def wants_look(self, run: Run, step: Step) -> bool:
        is_due = run.passes >= self._look_at * (1 - 1e-12)
        if is_due or step.idle or not step.iterations or step.passes >= _PASSES_WORTH_A_LOOK:
            return True
        self._passed_over_a_step = True
        return False

    def learn(self, run: Run, step: Step, value: float, target: float) -> None:
        self._trend.note(run.passes, value)
        self._look_at = run.passes + _stride_in_passes(self._trend, target, run.passes)

    def missed_iterates(self, run: Run) -> bool:
        return self._passed_over_a_step or run.pacing.reads_stride or run.pacing.reads_yield_at


class AtIterations(Pace):
    """For a run that repeats another. It pauses at these counts alone, which are in order.

    With `last_passes` it ends at the last count: once it has also made that many passes, since a solver may go on to
    yield steps of no iterations. Otherwise it ends as the trial's limits say.
    """

    def __init__(self, counts: Sequence[int], last_passes: float | None) -> None:
        self._counts = counts
        self._last_passes = last_passes
        self._reached = 0

    def next_pause(self, run: Run, target: float) -> YieldAt:
        if self._reached < len(self._counts):
            return YieldAt(iterations=float(max(1, self._counts[self._reached] - run.iterations)))
        return YieldAt() if self._last_passes is None else YieldAt(iterations=1.0)

    def wants_look(self, run: Run, step: Step) -> bool:
        reached_before = self._reached
        self._reached = bisect_right(self._counts, run.iterations)
        is_at_a_count = self._reached > 0 and self._counts[self._reached - 1] == run.iterations
        return is_at_a_count or self._reached > reached_before

    def is_past_its_end(self, run: Run) -> bool:
        if self._last_passes is None:
            return False
        last = self._counts[-1]
        return run.iterations > last or (run.iterations == last and run.passes > self._last_passes)


def _longest_gap(passes: float) -> float:
    return max(_GAP_PASSES, _GAP_SHARE * passes)


def _stride_in_passes(trend: Trend, target: float, passes: float) -> float:
    most = min(_longest_gap(passes), _MOST_STRIDE_SHARE * passes)
    return trend.gap(target, _LEAST_STRIDE_SHARE * passes, most)
