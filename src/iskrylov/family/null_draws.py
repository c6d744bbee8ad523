"""How long to go on drawing when no draw moves x. The rule is the same for every sketch."""

from typing import Any

import numpy as np

from iskrylov.matrices.base import Matrix

_LEAST_DRAWS = 32
_DRAWS_PER_ROW = 8
"""After this many null draws, a pass is made to see whether any row is unsatisfied."""
_LAST_DRAWS_PER_ROW = 2
"""Before giving up, this many more are made in which no step is too short to take."""
_GROWTH = 4
_MOST_DRAWS = 2**62
_CERTAINTY = 25.0
"""A sampler misses rows that it draws with probability p for this many times 1/p draws only once in e²⁵."""
_ROUNDINGS = 20.0
"""A row whose residual is within this many times its rounding counts as satisfied."""

# However rare the unsatisfied rows, the wait ends after this many passes; or after fewer, if they are costly.
_MOST_PASSES = 2e4
_MOST_COSTLY_PASSES = 300
_COSTLY_ENTRIES = 2e8


class NullDrawLimit:
    """It sets `most_nulls` in a run's state: the count of null draws in a row at which the loop pauses.

    The run is `exhausted` once more draws are pointless.
    """

    def __init__(self, matrix: Matrix, b: np.ndarray, state: Any, block_size: int) -> None:
        self._matrix = matrix
        self._b = b
        self._state = state
        m = len(b)
        draws_in_two_passes = 2 * m // min(m, block_size)
        self._first_limit = max(_LEAST_DRAWS, draws_in_two_passes)
        self._is_raised = True
        self.exhausted = False
        self.reset()

    def reset(self) -> None:
        """After a step that moved x."""
        if self._is_raised:
            self._state["most_nulls"] = self._first_limit
        self._is_raised = False
        self._rows_read = 0.0
        self._work = 0.0
        self._draws_needed: float | None = None

    def count(self, rows: float, work: float) -> None:
        """After a stretch of null draws."""
        self._rows_read += rows
        self._work += work

    def raise_or_give_up(self, x: np.ndarray) -> float:
        """For when the loop has paused at the limit. Return the passes that deciding took."""
        state = self._state
        m = len(self._b)
        nulls = int(state["nulls"])
        self._is_raised = True

        passes_to_decide = 0.0
        if self._draws_needed is None and nulls >= _DRAWS_PER_ROW * m:
            self._draws_needed = self._draws_to_meet_an_unsatisfied_row(x)
            passes_to_decide = 1.0
        draws_allowed = max(_DRAWS_PER_ROW * m, self._draws_needed or 0.0)

        if nulls < draws_allowed:
            state["most_nulls"] = min(_GROWTH * nulls, int(min(draws_allowed, _MOST_DRAWS)) + 1)
        elif state["decrement"] > 0:
            state["decrement"] = 0.0  # The safeguard calls a step negligible only beside the last decrement.
            state["most_nulls"] = nulls + max(_LEAST_DRAWS, _LAST_DRAWS_PER_ROW * m)
        else:
            self.exhausted = True

        passes = self._rows_read / m
        if passes > _MOST_PASSES or (passes > _MOST_COSTLY_PASSES and self._work > _COSTLY_ENTRIES):
            self.exhausted = True
        return passes_to_decide

    def _draws_to_meet_an_unsatisfied_row(self, x: np.ndarray) -> float:
        """For the slower of uniform sampling and sampling by norm, under which a light row is seldom drawn."""
        matrix = self._matrix
        norms2 = matrix.row_norms2()
        with np.errstate(all="ignore"):
            rounding = matrix.eps * (np.sqrt(norms2 * self._state["x_norm2"] / len(x)) + abs(self._b))
            is_unsatisfied = (abs(matrix.residual(self._b, x)) > _ROUNDINGS * rounding) & (norms2 > 0)
        if not is_unsatisfied.any():
            return 0.0
        chance = min(is_unsatisfied.mean(), norms2[is_unsatisfied].sum() / norms2.sum())
        return _CERTAINTY / max(chance, 1e-300)
