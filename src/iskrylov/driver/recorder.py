"""Keeping a history."""

import math

import numpy as np

from iskrylov.contracts.result import History
from iskrylov.contracts.scaled_problem import ScaledProblem, shifted
from iskrylov.stopping.error_rule import Errors

_SPACING = 1.15


class Recorder:
    """Points at geometrically growing iteration counts, and wherever the error has fallen tenfold."""

    def __init__(
        self, problem: ScaledProblem, errors: Errors | None, residuals: bool, iterates: dict[int, np.ndarray] | None
    ) -> None:
        self._iterates = iterates
        self._problem, self._errors, self._residuals = problem, errors, residuals
        self._points: dict[int, tuple[float, float, float, float]] = {}
        self._last_rse = math.inf
        self.next_at = 0

    def offer(self, x: np.ndarray, iterations: int, passes: float, seconds: float, final: bool = False) -> None:
        """Record this point if it is due."""
        rse = self._errors.rse(x) if self._errors else math.nan
        if not (final or iterations >= self.next_at or rse <= 0.11 * self._last_rse):
            return
        problem = self._problem
        residual = shifted(problem.residual_norm(x), -problem.b_shift) if self._residuals else math.nan
        self._points[iterations] = passes, seconds, residual, rse
        if self._iterates is not None:
            self._iterates[iterations] = problem.users_x(x)
        self._last_rse = rse
        self.next_at = max(iterations + 1, int(_SPACING * iterations))

    def history(self, last: int) -> History:
        """The points up to iteration `last`."""
        iterations = np.array(sorted(k for k in self._points if k <= last))
        passes, seconds, residuals, rses = np.array([self._points[k] for k in iterations]).T
        # Points from replays are separate runs; a shorter one cannot truly take longer.
        seconds = np.minimum.accumulate(seconds[::-1])[::-1]
        return History(
            iterations, passes, seconds, residuals if self._residuals else None, rses if self._errors else None
        )
