"""Choosing how a rule's residual is kept up to date: by the columns of A, by AAᴴ, or by a product at every step.

Costs are counted in reads of a dense entry, for a step on one row.
"""

import math

import numpy as np

from iskrylov.family.kernels.maintained_residual import COUNTS, NEVER_COMPUTED, MaintainedResidual
from iskrylov.kernels.compilation import new_record
from iskrylov.machine import free_memory
from iskrylov.matrices.stored import StoredMatrix

_COST_OF_SPARSE_ENTRY = 3.0
_COST_OF_STARTING_A_ROW = 8.0
_COST_OF_FIRST_WRITE = 8.0
"""To an entry of new memory."""
_BLAS_GAIN = 12.0
"""How many times faster an entry goes in a product of matrices than in a product with a vector."""

_WORTHWHILE = 0.8
"""Carrying the residual must cost less than this share of computing it."""
_GAIN_OVER_COLUMNS = 4
"""AAᴴ must be this many times cheaper to use than the columns of A."""
_STEPS_PER_RANK = 4
"""A whole run takes about this many times min(m, n) steps."""
_SHARE_SPENT_AT_FIRST_LOOK = 1 / 32
_GROWTH_BETWEEN_LOOKS = 1.25

_SHARE_OF_FREE_MEMORY = 0.25
_BYTES_SURELY_FREE = 2**23
_FLOPS_PER_CALL = 5e9
"""Longer calls would keep Ctrl-C waiting."""
_LEAST_BAND_ROWS = 16
_MOST_BAND_ROWS = 512


class ResidualUpdates:
    """It says whether the run `carries` the residual behind x, and forms AAᴴ when that pays.

    AAᴴ is formed once products have cost as much as it would, so a short run never pays for it. It is formed much
    sooner where any whole run will repay it.
    """

    def __init__(self, matrix: StoredMatrix, slots: int, wanted: bool) -> None:
        m, n = matrix.shape
        self._matrix = matrix
        self._entries_read = 0.0
        self._next_look_at = math.inf
        """The entries read at which to consider forming AAᴴ."""
        self._uses_columns = False
        self.carries = False
        if not wanted:
            return

        entry_cost = _COST_OF_SPARSE_ENTRY if matrix.sparse else 1.0
        by_product = entry_cost * matrix.entries + _COST_OF_STARTING_A_ROW * m
        by_columns = math.inf
        if matrix.sparse:  # A row meets a column in proportion to its length, and then reads all of it.
            column_lengths = np.bincount(matrix.public.indices)
            by_columns = entry_cost * np.square(column_lengths, dtype=float).sum() / m + n
        by_gram = m
        through_the_window = (2 + slots / 2) * m
        allowed = _WORTHWHILE * by_product - through_the_window - n

        self._uses_columns = bool(by_columns < allowed)
        uses_gram = by_gram < min(allowed, by_columns / _GAIN_OVER_COLUMNS) and _gram_fits_in_memory(matrix)
        if uses_gram:
            forming = m * m * (n / _BLAS_GAIN + _COST_OF_FIRST_WRITE)
            self._entries_to_form = forming / entry_cost
            self._next_look_at = _SHARE_SPENT_AT_FIRST_LOOK * forming / entry_cost
            self._times_repaid = _STEPS_PER_RANK * min(m, n) * min(by_columns, by_product) / forming
            """By a whole run on single rows."""
        self.carries = self._uses_columns or uses_gram

    def begin(self, r: np.ndarray) -> MaintainedResidual:
        """With the array that will hold the residual."""
        matrix = self._matrix
        counts = new_record(COUNTS)
        counts["moves"] = NEVER_COMPUTED
        no_gram = np.empty((0, 0), matrix.dtype)
        if self._uses_columns:
            return MaintainedResidual(r, self.carries, no_gram, matrix.adjoint().rows, matrix.shape[1], counts)
        return MaintainedResidual(r, self.carries, no_gram, matrix.rows, 0, counts)

    def with_gram_if_due(self, maintained: MaintainedResidual, rows_read: float, choices: int) -> MaintainedResidual:
        """Form AAᴴ if its time has come, given the rows read since the last call and the choices made in all."""
        matrix = self._matrix
        m = matrix.shape[0]
        self._entries_read += rows_read * matrix.entries / m
        if self._entries_read < self._next_look_at:
            return maintained

        # Blocks make for a shorter run, and each of their rows reads a column of AAᴴ.
        block_size = max(1.0, maintained.counts["chosen"][0] / max(1, choices))
        share_saved = 1 - block_size * m / matrix.entries
        will_be_repaid = self._times_repaid * share_saved >= block_size
        would_have_been_repaid = self._entries_read * share_saved >= self._entries_to_form
        if not (will_be_repaid or would_have_been_repaid):
            self._next_look_at = _GROWTH_BETWEEN_LOOKS * self._entries_read
            return maintained

        self._next_look_at = math.inf
        maintained.counts["rows"] += m
        return maintained._replace(gram=_outer_gram(matrix.dense()))

    @property
    def steps_to_next_look(self) -> float:
        """How many steps may pass before `with_gram_if_due` is called, if each makes a pass."""
        return (self._next_look_at - self._entries_read) / self._matrix.entries


def _gram_fits_in_memory(matrix: StoredMatrix) -> bool:
    m, n = matrix.shape
    entries = m * m
    if matrix.sparse:  # It is first written out densely.
        entries += m * n
    size = entries * matrix.dtype.itemsize
    return size < _BYTES_SURELY_FREE or size < _SHARE_OF_FREE_MEMORY * free_memory()


def _outer_gram(A: np.ndarray) -> np.ndarray:
    """The conjugate of AAᴴ, a band at a time, with only half of it multiplied out."""
    m = len(A)
    G = np.empty((m, m), A.dtype)
    band = int(min(_MOST_BAND_ROWS, max(_LEAST_BAND_ROWS, _FLOPS_PER_CALL / A.size)))
    for start in range(0, m, band):
        stop = start + band
        np.matmul(A[start:stop].conj(), A[:stop].T, out=G[start:stop, :stop])
        G[:start, start:stop] = G[start:stop, :start].conj().T
    return G
