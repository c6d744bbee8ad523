"""Keeping a history."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from iskrylov.core.result import History
from iskrylov.core.scaled_problem import ScaledProblem, shifted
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
        self._values: dict[str, dict[int, float]] = {}
        self._last_rse = math.inf
        self.next_at = 0

    def offer(
        self, x: np.ndarray, iterations: int, passes: float, seconds: float, values: Any, final: bool = False
    ) -> None:
        """Record this point if it is due."""
        rse = self._errors.rse(x) if self._errors else math.nan
        if not (final or iterations >= self.next_at or rse <= 0.11 * self._last_rse):
            return
        problem = self._problem
        residual = shifted(problem.residual_norm(x), -problem.b_shift) if self._residuals else math.nan
        self._points[iterations] = passes, seconds, residual, rse
        for name, value in _checked(values).items():
            self._values.setdefault(name, {})[iterations] = value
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
        values = {name: np.array([at.get(k, math.nan) for k in iterations]) for name, at in self._values.items()}
        errors = residuals if self._residuals else None, rses if self._errors else None
        return History(iterations, passes, seconds, *errors, values)


def _checked(values: Any) -> dict[str, float]:
    if values is not None and not isinstance(values, Mapping):
        raise TypeError(f"a Step's values must be a mapping from names to numbers, not {values!r:.40}")
    for name, value in (values or {}).items():
        if not (isinstance(name, str) and name.isprintable() and re.fullmatch(r"[^/]*[^/\s]", name)):
            raise ValueError(f"a diagnostic cannot be named {name!r}: give text, with no slash and no space at its end")
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
            raise TypeError(f"the diagnostic {name!r} must be one real number, not {value!r:.40}")
    return {name: float(np.ravel(value)[0]) for name, value in (values or {}).items()}
