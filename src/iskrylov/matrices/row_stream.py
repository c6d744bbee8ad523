"""The rows that a plan draws, for a solver with a kernel of its own."""

import math

import numpy as np

from iskrylov.kernels.sampling import CYCLIC, SYMMETRIC, next_rows
from iskrylov.matrices.layout import Layout, Plan
from iskrylov.matrices.stored import StoredMatrix

_FIRST_BATCH = 256
_LARGEST_BATCH = 2**16
_BATCH_GROWTH = 4


class RowStream:
    """For a plan of single rows: those that the family's loop would draw from the same seed, less the empty ones."""

    def __init__(self, plan: Plan, matrix: StoredMatrix, rng: np.random.Generator) -> None:
        layout = Layout(plan, matrix, rng)
        if layout.largest > 1:
            raise ValueError("a RowStream needs a plan whose blocks are single rows")
        self._sampler = layout.sampler
        self._norms2 = matrix.norms2
        rows = len(plan.bounds) - 1
        self._period = {CYCLIC: rows, SYMMETRIC: 2 * rows}.get(layout.sampler.order)
        """The draws after which the order repeats itself, if it does."""
        self._draws_in_batch = 0
        self._batch = np.empty(0, np.uint32)
        self._waiting = self._batch

    def take(self, most: int) -> np.ndarray:
        """The next rows: at least one, and at most `most`. How they are asked for does not change them."""
        while not len(self._waiting):
            can_serve_again = self._period and len(self._batch)
            if not can_serve_again:
                self._batch = self._new_batch()
            elif len(self._batch) < _LARGEST_BATCH:
                self._batch = np.tile(self._batch, 2)
            self._waiting = self._batch
        rows = self._waiting[:most]
        self._waiting = self._waiting[most:]
        return rows

    def _new_batch(self) -> np.ndarray:
        draws = max(_FIRST_BATCH, min(_BATCH_GROWTH * self._draws_in_batch, _LARGEST_BATCH))
        if self._period:  # A batch of whole periods can serve again.
            draws = math.ceil(draws / self._period) * self._period
        self._draws_in_batch = draws

        sampler = self._sampler
        rows = np.empty(draws, np.uint32)
        count = next_rows(sampler, self._norms2, draws, rows)
        if count == 0 and not self._norms2[sampler.rows[: len(sampler.bounds) - 1]].any():
            raise ValueError("every row of the plan is empty")
        return rows[:count]
