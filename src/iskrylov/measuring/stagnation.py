"""Telling that a trial cannot reach its goal. All that follows from it is the end of the run."""

import math

import numpy as np

from iskrylov.core.loop import Run
from iskrylov.measuring.measures import ErrorMeasure, Measure

_GAIN = 0.999
_GAIN_IN_SECOND_OPINION = 0.99
"""A measure has gained if it is below this share of its least so far."""
_LEAST_WAIT_PASSES = 200.0
_BLOW_UP = 1e12
_RSE_AT_ROUNDING = 1e-24
_ROUNDINGS = 100.0


class Stagnation:
    """A run has stagnated if it has gained nothing in the later two thirds of its passes, and some more.

    It is `open_ended` if it has neither a `maxiter` nor a budget.
    """

    def __init__(self, measure: Measure, first_value: float, open_ended: bool) -> None:
        self._measure = measure
        self._open_ended = open_ended
        self._least = first_value
        self._x_at_least = measure.problem.x0
        self._least_second_opinion = math.inf
        self._passes_at_last_gain = 0.0

    @property
    def message(self) -> str:
        return f"the {self._measure.name} stopped falling at {self._least:.1e}"

    def is_hopeless(self, run: Run, x: np.ndarray, value: float, provisional: bool) -> bool:
        """Take in a look at x, which is the trial's own copy."""
        if value < _GAIN * self._least:
            self._least = value
            self._x_at_least = x
            self._passes_at_last_gain = run.passes
        notebook = run.notebook
        on_the_error = isinstance(self._measure, ErrorMeasure)
        has_blown_up = on_the_error and value > _BLOW_UP * max(self._least, _RSE_AT_ROUNDING)
        if has_blown_up and notebook.guarded and not notebook.robust:
            return True

        has_fixed_length = on_the_error and self._measure.goal == 0
        may_be_ended = self._open_ended if notebook.robust else notebook.guarded
        if has_fixed_length or provisional or not may_be_ended:
            return False
        return self.has_stopped_gaining(run, x) and not self._may_be_on_a_plateau(x)

    def has_stopped_gaining(self, run: Run, x: np.ndarray) -> bool:
        wait = max(_LEAST_WAIT_PASSES, 2 * min(run.problem.shape))
        if run.passes <= 3 * self._passes_at_last_gain + wait:
            return False
        before = min(self._least_second_opinion, self._measure.second_opinion(self._x_at_least))
        self._least_second_opinion = min(before, self._measure.second_opinion(x))
        if self._least_second_opinion < _GAIN_IN_SECOND_OPINION * before:
            self._passes_at_last_gain = run.passes
            return False
        return True

    def _may_be_on_a_plateau(self, x: np.ndarray) -> bool:
        """Under some objectives x stands still while the solver gains, so only rounding shows that it is done."""
        problem = self._measure.problem
        return problem.plateaus and problem.residual_norm(x) > _ROUNDINGS * problem.rounding_level(x)
