"""How long to go on drawing when no draw moves x. The rule is the same for every sketch."""

from typing import Any

import numpy as np

from iskrylov.matrices.base import Matrix

_DRAWS_PER_ROW, _LAST_DRAWS_PER_ROW = 8, 2
"""The least wait; and the one after it, in which no step is too short to take."""
_CERTAINTY = 25.0
"""A sampler misses rows that it draws with probability p for this many times 1/p draws only once in e²⁵."""
_MOST_PASSES, _MANY_PASSES, _MOST_WORK = 2e4, 300, 2e8
"""However rare the rows, the wait ends after the first many passes, or after the second if they cost this much."""
_ROUNDINGS = 20.0
"""A row whose residual is within this many times its rounding counts as satisfied."""


class Patience:
    """It sets the `patience` of a run's state: the count of null draws in a row at which the loop pauses."""

    def __init__(self, matrix: Matrix, b: np.ndarray, state: Any, block_size: int) -> None:
        self._matrix, self._b, self._state = matrix, b, state
        self._first = max(32, 2 * len(b) // min(len(b), block_size))
        self.exhausted, self._extended = False, True
        self.renew()

    def renew(self) -> None:
        """After a step that moved x."""
        if self._extended:
            self._state["patience"] = self._first
        self._rows = self._work = 0.0
        self._wait: float | None = None
        self._extended = False

    def spend(self, rows: float, work: float) -> None:
        """After a stretch of null draws."""
        self._rows += rows
        self._work += work

    def extend(self, x: np.ndarray) -> float:
        """The loop has paused for want of patience: grant more, or give up. Return the passes that deciding took."""
        state, m, looked = self._state, len(self._b), 0.0
        self._extended = True
        nulls, passes = int(state["nulls"]), self._rows / m
        if self._wait is None and nulls >= _DRAWS_PER_ROW * m:
            self._wait, looked = self._draws_to_meet_an_unsatisfied_row(x), 1.0
        wait = max(_DRAWS_PER_ROW * m, self._wait or 0.0)
        if nulls < wait:
            state["patience"] = min(4 * nulls, int(min(wait, 2**62)) + 1)
        elif state["decrement"] > 0:
            state["decrement"], state["patience"] = 0.0, nulls + max(32, _LAST_DRAWS_PER_ROW * m)
        else:
            self.exhausted = True
        self.exhausted |= passes > _MOST_PASSES or (passes > _MANY_PASSES and self._work > _MOST_WORK)
        return looked

    def _draws_to_meet_an_unsatisfied_row(self, x: np.ndarray) -> float:
        """For the slower of uniform sampling and sampling by norm, under which a light row is seldom drawn."""
        matrix, norms2 = self._matrix, self._matrix.row_norms2()
        with np.errstate(all="ignore"):
            rounding = matrix.eps * (np.sqrt(norms2 * self._state["x_norm2"] / len(x)) + abs(self._b))
            unsatisfied = (abs(matrix.residual(self._b, x)) > _ROUNDINGS * rounding) & (norms2 > 0)
        chance = min(unsatisfied.mean(), norms2[unsatisfied].sum() / norms2.sum())
        return _CERTAINTY / max(chance, 1e-300) if unsatisfied.any() else 0.0
