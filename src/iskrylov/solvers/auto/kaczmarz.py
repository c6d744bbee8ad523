"""Plain cyclic Kaczmarz, tried first. On a large and well-conditioned system it needs a third of LSQR's passes."""

import math

import numpy as np

from iskrylov import Step
from iskrylov.solvers.auto.costs import CALL
from iskrylov.solvers.auto.race import Race, Stage
from iskrylov.solvers.auto.sweeps import suits_sweeps
from iskrylov.toolkit import Steps, norm, project_rows

_LEAST_PASS = 10 * CALL
_TALL = 4
"""On a dense system with fewer rows to a column, LSQR's threads are as quick wherever Kaczmarz is quick."""
_PASSES_PER_DECADE = 4.0
"""It runs for as long as it gains a digit in this many passes."""
_STINT_SIDES = 2
"""A stint is a sweep, or on a tall system this many times n rows. It counts as one iteration."""
_WORTH_KEEPING = 1e-4
"""Until a stint removes only this share of what the first did, its x is kept aside, and may be dropped."""


class Kaczmarz(Stage):
    """It has one turn."""

    method = "kaczmarz"

    def __init__(self, race: Race) -> None:
        super().__init__(race)
        task, matrix = self.task, self.task.matrix
        self._applies = task.objective.consistent and task.solves == 1 and matrix.storage == "memory"
        # On sparse rows, sweeps with a window are better wherever they can be afforded.
        suited = not suits_sweeps(matrix) if matrix.sparse else matrix.shape[0] >= _TALL * matrix.shape[1]
        self._applies &= self.costs.one_pass > _LEAST_PASS and suited

    def due(self) -> bool:
        return self._applies and self.race.exploring and not self.race.arms

    def run(self) -> Steps:
        self._applies = False
        race, task, matrix, (m, n) = self.race, self.task, self.task.matrix.in_memory("auto"), self.task.matrix.shape
        weights = np.divide(1, matrix.norms2, np.zeros(m), where=matrix.norms2 > matrix.negligible)
        x, rows, stints = race.x.copy(), np.arange(m, dtype=np.uint32), max(1, m // (_STINT_SIDES * n))
        needed = 100 ** (-1 / stints / _PASSES_PER_DECADE)
        first, previous, kept, turn = 0.0, math.inf, False, 0
        while True:
            stint = rows[turn % stints * m // stints : (turn % stints + 1) * m // stints]
            _, residual2, removed = project_rows(matrix.rows, task.b, weights, x, stint, math.inf)
            first, turn, gaining = first or removed, turn + 1, 0 < removed < needed * previous
            kept = kept or removed < _WORTH_KEEPING * first
            if kept:
                yield self.announce()
                # The stint saw residuals from before its own gain.
                estimate = math.sqrt(residual2 * stints * min(1.0, removed / previous) ** 0.5)
                yield Step(x, 1 / stints, 1, estimate)
                gaining &= not task.yield_at.known > 100 * estimate
            else:
                yield Step(race.x, 1 / stints, 0, provisional=True)
            if not gaining:
                break
            previous = removed
        if kept and (level := norm(task.residual(x))) < race.level:
            race.x, race.level = x, level
