"""The rows that a plan draws, for a solver with a kernel of its own."""

import numpy as np

from iskrylov.kernels.sampling import CYCLIC, SYMMETRIC, next_rows
from iskrylov.matrices.layout import Layout, Plan
from iskrylov.matrices.stored import StoredMatrix

_FIRST_DRAWS, _MOST_DRAWS = 256, 2**16


class RowStream:
    """For a plan of single rows: those that the family's loop would draw from the same seed, less the empty ones."""

    def __init__(self, plan: Plan, matrix: StoredMatrix, rng: np.random.Generator) -> None:
        layout = Layout(plan, matrix, rng)
        if layout.largest > 1:
            raise ValueError("a RowStream needs a plan whose blocks are single rows")
        self._sampler, self._norms2 = layout.sampler, matrix.norms2
        self._period = {CYCLIC: 1, SYMMETRIC: 2}.get(layout.sampler.order, 0) * (len(plan.bounds) - 1)
        self._drawn = self._waiting = np.empty(0, np.uint32)
        self._draws = 0

    def take(self, most: int) -> np.ndarray:
        """The next rows: at least one, and at most `most`. How they are asked for does not change them."""
        while not len(self._waiting):
            if not (self._period and len(self._drawn)):
                self._draw()
            elif len(self._drawn) < _MOST_DRAWS:
                self._drawn = np.tile(self._drawn, 2)
            self._waiting = self._drawn
        rows, self._waiting = self._waiting[:most], self._waiting[most:]
        return rows

    def _draw(self) -> None:
        """Whole periods, if it repeats itself, so that a batch can serve again."""
        self._draws = max(_FIRST_DRAWS, min(4 * self._draws, _MOST_DRAWS))
        self._draws += -self._draws % (self._period or 1)
        rows = np.empty(self._draws, np.uint32)
        self._drawn = rows[: next_rows(self._sampler, self._norms2, self._draws, rows)]
        if not (len(self._drawn) or self._norms2[self._sampler.rows[: len(self._sampler.bounds) - 1]].any()):
            raise ValueError("every row of the plan is empty")
