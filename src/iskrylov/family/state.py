"""What an adaptive sketch may look at."""

from functools import cached_property
from typing import Any

import numpy as np

from iskrylov.errors import NotApplicable
from iskrylov.matrices.base import Matrix, read_only
from iskrylov.matrices.layout import alias_table

EMPTY_NORM = 1e-150
"""The norm shown for an empty row, whose residual is shown as 0. Its distance is then 0, and not 0/0."""


def outside(m: int) -> ValueError:
    """The error for a row that A does not have."""
    return ValueError(f"the sketch chose a row outside 0 to {m - 1}")


class State:
    """What a row rule or an adaptive sketch is given: read-only, and all in one scaling. Its reads count as passes.

    It has `x`, `rng`, `iteration`, `residual`, `row_norms`, `residual_of` and `random_row`. An empty row shows a norm
    of 1e-150 and a residual of 0, so that its distance is 0.

    >>> farthest = iskrylov.row_rule(compile=False)(lambda state: np.argmax(abs(state.residual) / state.row_norms))
    >>> iskrylov.solve([[2, 1], [1, 3]], [3, 4], method="is-krylov", sketch=farthest).converged
    True
    """

    def __init__(self, matrix: Matrix, b: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> None:
        self._matrix = matrix
        self._x = read_only(x)
        self._rng = rng
        self._b = read_only(np.where(matrix.row_norms2() > 0, b, 0))
        self._iteration = 0
        self._rows_read: list[np.ndarray] = []
        self._residual: np.ndarray | None = None

    @property
    def x(self) -> np.ndarray:
        """The iterate. Copy it to keep it."""
        return self._x

    @property
    def rng(self) -> np.random.Generator:
        """The only source of randomness to use."""
        return self._rng

    @property
    def iteration(self) -> int:
        """The choices made so far, including any that did not move x."""
        return self._iteration

    @property
    def residual(self) -> np.ndarray:
        """b − Ax. It costs a pass in each iteration that reads it."""
        if self._residual is None:
            self._residual = read_only(self._b - self._matrix.matvec(self._x))
        return self._residual

    @property
    def row_norms(self) -> np.ndarray:
        """‖aᵢ‖ for each row."""
        return self._row_norms

    def residual_of(self, rows: Any) -> Any:
        """The residual of one row, or of several, reading only those."""
        matrix = self._matrix.in_memory("state.residual_of")
        chosen = np.asarray(rows)
        if chosen.size and chosen.dtype.kind not in "iu":
            raise TypeError(f"state.residual_of takes row numbers, not {chosen.dtype}")
        if chosen.size and not 0 <= chosen.min() <= chosen.max() < len(self._b):
            raise outside(len(self._b))
        flat = chosen.astype(np.uint32).ravel()
        self._rows_read.append(flat)
        return (self._b[flat] - matrix.matvec(self._x, flat)).reshape(chosen.shape)[()]

    def random_row(self) -> int:
        """A row drawn by its squared norm, in constant time."""
        thresholds, aliases = self._table
        row = int(self._rng.random() * len(thresholds))
        return row if self._rng.random() < thresholds[row] else int(aliases[row])

    @cached_property
    def _row_norms(self) -> np.ndarray:
        if self._matrix.storage != "memory":
            raise NotApplicable(f"the sketch reads the norms of A's rows, and A is {self._matrix.kind}")
        norms2 = self._matrix.row_norms2()
        return read_only(np.where(norms2 > 0, np.sqrt(norms2), EMPTY_NORM))

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        return alias_table(self._matrix.in_memory("state.random_row").norms2)

    def _move_on(self, chosen: np.ndarray | None) -> tuple[int, np.ndarray | None]:
        """For the loop: end this iteration. Return the rows to charge for it, and the residual if that was read.

        The step is charged for the `chosen` rows, so one that `residual_of` has read is not charged here as well.
        """
        residual = self._residual
        charged = 0 if residual is None else len(residual)
        if self._rows_read:
            read = np.concatenate(self._rows_read)
            charged += len(read)
            if chosen is not None:
                charged -= len(set(chosen.tolist()).intersection(read.tolist()))
        self._iteration += 1
        self._rows_read = []
        self._residual = None
        return charged, residual
