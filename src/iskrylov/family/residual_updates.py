"""Choosing how a rule's residual is kept up to date: by the columns of A, by AAᴴ, or by a product at every step."""

import math

import numpy as np

from iskrylov.family.kernels.maintained_residual import COUNTS, MaintainedResidual
from iskrylov.machine import free_memory
from iskrylov.matrices.stored import StoredMatrix

_BLAS_GAIN = 12.0
"""How many times faster an entry goes in a product of matrices than in a product with a vector."""
_MEMORY_SHARE, _SURELY_FREE = 0.25, 2**23
_WORTHWHILE = 0.8
"""Carrying the residual must cost less than this share of computing it."""
_SPARSE_ENTRY, _ROW = 3.0, 8.0
"""What a sparse entry costs, and starting on a row."""
_NEW_MEMORY = 8.0
"""The first write to an entry costs as much as this many reads."""
_STEPS_PER_RANK, _EARLY = 4, 1 / 32
_FLOPS_PER_CALL = 5e9
"""Longer calls would keep Ctrl-C waiting."""


class ResidualUpdates:
    """Costs are in dense entries, for a step on one row.

    AAᴴ is formed once products have cost as much as it would, so a short run never pays for it. It is formed much
    sooner where any whole run will repay it, since that takes a few times min(m, n) steps.
    """

    def __init__(self, matrix: StoredMatrix, slots: int, wanted: bool) -> None:
        m, n = matrix.shape
        weight = _SPARSE_ENTRY if matrix.sparse else 1.0
        product, columns = weight * matrix.entries + _ROW * m, math.inf
        budget = _WORTHWHILE * product - (2 + slots / 2) * m - n if wanted else 0.0
        if matrix.sparse and wanted:
            columns = weight * np.square(np.bincount(matrix.public.indices), dtype=float).sum() / m + n
        self._matrix, self._by_columns = matrix, bool(columns < budget)
        self._spent, self._gram_after = 0.0, math.inf
        size = (m * m + matrix.sparse * m * n) * matrix.dtype.itemsize
        if m < min(budget, columns / 4) and (size < _SURELY_FREE or size < _MEMORY_SHARE * free_memory()):
            price = m * m * (n / _BLAS_GAIN + _NEW_MEMORY)
            self._price, self._gram_after = price / weight, _EARLY * price / weight
            self._repaid = _STEPS_PER_RANK * min(m, n) * min(columns, product) / price
            """How many times a whole run on single rows would repay it."""
        self.carries = self._by_columns or self._gram_after < math.inf

    def begin(self, r: np.ndarray) -> MaintainedResidual:
        """With the array that will hold the residual."""
        matrix, counts = self._matrix, np.zeros(1, COUNTS)
        counts["moves"] = -1
        adjoint, columns = (matrix.adjoint(), matrix.shape[1]) if self._by_columns else (matrix, 0)
        return MaintainedResidual(r, self.carries, np.empty((0, 0), matrix.dtype), adjoint.rows, columns, counts)

    def improve(self, maintained: MaintainedResidual, rows_read: float, choices: int) -> MaintainedResidual:
        """Form AAᴴ if its time has come, given the rows read since the last call and the choices made in all."""
        self._spent += rows_read * self._matrix.entries / self._matrix.shape[0]
        if self._spent < self._gram_after:
            return maintained
        # Blocks make for a shorter run, and each of their rows reads a column of AAᴴ.
        block = max(1.0, maintained.counts["chosen"][0] / max(1, choices))
        saving = 1 - block * self._matrix.shape[0] / self._matrix.entries
        if self._repaid * saving < block and self._spent * saving < self._price:
            self._gram_after = 1.25 * self._spent
            return maintained
        self._gram_after = math.inf
        maintained.counts["rows"] += self._matrix.shape[0]
        return maintained._replace(gram=_outer_gram(self._matrix.dense()))

    @property
    def waiting(self) -> float:
        """How many steps it can wait before it must be asked to `improve`, if each makes a pass."""
        return (self._gram_after - self._spent) / self._matrix.entries


def _outer_gram(A: np.ndarray) -> np.ndarray:
    """The conjugate of AAᴴ, a band at a time, with only half of it multiplied out."""
    m = len(A)
    G, band = np.empty((m, m), A.dtype), int(min(512, max(16, _FLOPS_PER_CALL / A.size)))
    for start in range(0, m, band):
        stop = start + band
        np.matmul(A[start:stop].conj(), A[:stop].T, out=G[start:stop, :stop])
        G[:start, start:stop] = G[start:stop, :start].conj().T
    return G
