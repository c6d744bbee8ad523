"""Stopping on the true error, as the paper's experiments do."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from iskrylov.core.linear_objective import measures_rse
from iskrylov.core.objective import squared_ratio
from iskrylov.core.result import Status
from iskrylov.core.scaled_problem import ScaledProblem
from iskrylov.core.step import Step
from iskrylov.core.task import Progress
from iskrylov.kernels.pauses import YieldAt
from iskrylov.linalg.trend import Trend
from iskrylov.matrices.base import read_only
from iskrylov.stopping.rule import Ending, StoppingRule

_GAP, _GAP_SHARE = 25.0, 0.25
"""The error is measured at least every so many passes, or this share of the run if that is more."""
_LEAST_STRIDE, _MOST_STRIDE = 0.02, 3.0
"""As shares of the run."""
_FAR = 100.0


class Errors:
    """The objective's error, which is usually the paper's RSE, ‖x − x*‖² / ‖x⁰ − x*‖²."""

    def __init__(self, problem: ScaledProblem, x_true: Any) -> None:
        self._problem, self._solution = problem, problem.scaled_solution(x_true)
        self.initial = problem.length(problem.x0 - self._solution)
        # The usual error is found directly, which spares a short run the making of a public `Problem`.
        self._posed = None if measures_rse(problem.objective) else replace(problem.public, x=read_only(self._solution))

    def rse(self, x: np.ndarray) -> float:
        """Infinite for an x that has overflowed."""
        with np.errstate(all="ignore"):
            if self._posed is None:
                return squared_ratio(self._problem.length(x - self._solution), self.initial)
            error = float(self._problem.objective.error(read_only(x), self._posed))
        return error if error < math.inf else math.inf


class ErrorRule(StoppingRule):
    """Stop at the first iteration with RSE below the goal.

    A solver that knows its decrements runs on until they could have brought it there, so the error is
    measured a few dozen times in a run of any length. One that goes by `task.stride` is measured about
    as seldom, and `Search` finds its exact count. Any other is measured at every iteration.
    """

    on_clock = False

    def __init__(
        self,
        problem: ScaledProblem,
        progress: Progress,
        errors: Errors,
        goal: float,
        open_ended: bool,
        keeps_last: bool,
    ) -> None:
        self._keeps_last = keeps_last
        self._problem, self._progress, self._errors, self.goal = problem, progress, errors, goal
        self.latest = self._least = errors.rse(problem.x0)
        self._best = self._finite = problem.x0
        self._improved_at, self._least_residual = 0.0, math.inf
        self._knows_decrements, self._misled, self._open_ended = False, False, open_ended
        self._trend = Trend(self.latest)
        self.rses: list[float] = []
        """The RSE at each yield of a solver that goes by `task.stride`."""
        self.strides: Iterator[int] | None = None
        """Every stride of a run that repeats another."""

    def at_start(self) -> Ending | None:
        if self.latest < self.goal or self.latest == 0:
            return self._reached(self._best)
        return self._stagnated() if self._problem.is_void else None

    def yield_at(self, iterations: float) -> YieldAt:
        if self.strides is not None:
            return YieldAt(iterations=min(iterations, next(self.strides)))
        m, passes = self._problem.shape[0], self._progress.passes
        gap = max(_GAP, _GAP_SHARE * passes)
        if self._progress.strided:
            return YieldAt(
                iterations, m * self._trend.gap(self.goal, _LEAST_STRIDE * passes, min(gap, _MOST_STRIDE * passes))
            )
        if not self._knows_decrements:
            return YieldAt(iterations=1.0)
        if self._misled and self.latest > _FAR * self.goal:
            return YieldAt(iterations, min(gap, _GAP_SHARE * passes) * m)
        # A margin covers the rounding in the decrements.
        room = min(0.9 * self.latest, 0.99 * (self.latest - self.goal)) * self._errors.initial**2
        return YieldAt(iterations, gap * m, room)

    def review(self, step: Step) -> Ending | None:
        passes, self._knows_decrements = self._progress.passes, not math.isnan(step.removed)
        before, rse = self.latest * self._errors.initial**2, self._errors.rse(step.x)
        # With noise in b, or at rounding, steps claim to remove an error that stays. Pausing for each would slow a run.
        self._misled, self.latest = step.removed > 0.8 * before and rse > 0.5 * self.latest, rse
        if self._progress.strided:
            self._trend.note(passes, rse)
            self.rses.append(rse)
        if rse < self.goal or rse == 0:
            return self._reached(step.x.copy())
        if rse == math.inf:
            x = (
                self._best
                if self._progress.guarded and not (self._progress.robust or self._keeps_last)
                else self._finite
            )
            return self._ending(Status.STAGNATED, "the iterates overflowed", x)
        self._finite = step.x.copy()
        if rse < 0.999 * self._least:
            self._least, self._best, self._improved_at = rse, self._finite, passes
        # With a goal of zero the caller wants a run of fixed length.
        stalled = (
            self.goal > 0
            and (self._open_ended if self._progress.robust else self._progress.guarded)
            and not step.provisional
            and passes > 3 * self._improved_at + max(8 * _GAP, 2 * min(self._problem.shape))
            and not self._residual_falls(passes)
            and not (self._problem.plateaus and self._least_residual > _FAR * self._problem.rounding_level(step.x))
        )
        if self._progress.robust:
            return self._stagnated() if stalled else None
        if self._progress.guarded and (stalled or (rse > 1e12 * max(self._least, 1e-24) and not self._keeps_last)):
            return self._stagnated()
        return None

    def close(self, step: Step, status: Status, reason: str) -> Ending:
        if status is Status.STAGNATED and self._progress.guarded and not reason:
            return self._stagnated()
        return self._ending(status, reason, self._finite)

    def _residual_falls(self, passes: float) -> bool:
        """A method that descends on the residual, as coordinate descent does, may raise the error for a long while."""
        before = min(self._least_residual, self._residual(self._best))
        self._least_residual = min(before, self._residual(self._finite))
        if falls := self._least_residual < 0.99 * before:
            self._improved_at = passes
        return falls

    def _residual(self, x: np.ndarray) -> float:
        return self._problem.residual_norm(x)

    def _stagnated(self) -> Ending:
        x = self._finite if self._progress.robust or self._keeps_last else self._best
        return self._ending(Status.STAGNATED, f"the RSE stopped falling at {self._least:.1e}", x)

    def _reached(self, x: np.ndarray) -> Ending:
        return self._ending(Status.CONVERGED, f"the RSE is below {self.goal:g}", x)

    def _ending(self, status: Status, reason: str, x: np.ndarray) -> Ending:
        return Ending(status, reason, x, self._residual(x))
