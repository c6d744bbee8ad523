"""A model of what each method costs, from the shape and the sparsity alone.

The unit is about a nanosecond of one modern core. Nothing is timed while solving, so a seed fixes every choice.
"""

import math

import numpy as np

from iskrylov.solvers.direct import qr_is_affordable
from iskrylov.toolkit import Matrix

CALL = 8e3
"""One round trip through the interpreter."""
SLACK = 4e5
"""This much is nearly free, beside the turns that it spares. Only small systems notice it."""
_WINDOW_ENTRY = 0.27
_FLOP = 0.022
_LARGEST_GRAM = 4000
"""Beyond this, one Cholesky call would keep Ctrl-C waiting."""
_SMALL_MEMORY = 2**26


class Costs:
    """The model for one matrix."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self._in_memory = matrix, matrix.storage == "memory"
        m, n = matrix.shape
        self._weight = 3.0 if matrix.dtype.kind == "c" else 1.0
        self.one_pass = self._weight * (1.1 if matrix.sparse else 0.2) * matrix.entries + 3.0 * m + n
        """An iteration of LSQR."""
        self.interpreted_pass = 1.1 * self.one_pass + 25e3
        """The same with an interpreted loop around it: the yardstick for how much exploring is affordable."""
        self.room = max(_SMALL_MEMORY, matrix.entries * matrix.dtype.itemsize / 5) / matrix.dtype.itemsize
        """Entries of extra memory."""
        if not self._in_memory:
            self.room = 2**28 / matrix.dtype.itemsize

    def sweep_shape(self) -> tuple[int, int]:
        """q and ℓ. The window is as long as pays, and a block costs about as much as a full window."""
        m, n = self._matrix.shape
        step = _WINDOW_ENTRY * self._weight * n
        memory = int(max(2, min(max(8.0, 4 * self.one_pass / step), 128, self.room / n, min(m, n) + 1)))
        return int(min(m, max(8, math.ceil((memory * step + 300) * m / self.one_pass)))), memory

    def sweep(self, passes: float, iterations: int, held: int) -> float:
        """Sweeps, with about `held` directions in the window."""
        return 1.4 * passes * self.one_pass + iterations * (held + 3) * _WINDOW_ENTRY * self._matrix.shape[1] + CALL

    def direct(self, exact: bool = False) -> float:
        """The normal equations. The `exact` count of a sparse Gram matrix's products takes a pass to find."""
        matrix, (short, long) = self._matrix, sorted(self._matrix.shape)
        if not self._in_memory or short > _LARGEST_GRAM:
            return math.inf
        if 2 * short**2 > max(self.room, 2 * matrix.entries):
            return math.inf
        gram = _FLOP * long * short**2 + (2.0 * long * short if matrix.sparse else 0.0)
        if matrix.sparse and matrix.entries < 0.2 * short * long:
            squares = matrix.entries**2 / long
            if exact:
                wide = matrix.shape[0] < matrix.shape[1]
                lengths = np.bincount(matrix.public.indices) if wide else np.diff(matrix.public.indptr)
                squares = float(np.square(lengths, dtype=float).sum())
            gram = 0.6 * squares + 3 * matrix.entries
        return self._factoring(gram, short) + 3 * self.one_pass

    def sample_rows(self) -> int:
        """Enough random rows to fix x well, if no row is special."""
        return 2 * self._matrix.shape[1] + 32

    def sample(self) -> float:
        """The normal equations on a sample of a tall dense matrix."""
        (m, n), rows = self._matrix.shape, self.sample_rows()
        if self._matrix.sparse or self._matrix.fused_passes > 1 or m < 2 * rows or n > _LARGEST_GRAM:
            return math.inf
        if n * (rows + 2 * n) > max(self.room, 2 * self._matrix.entries * self._in_memory):
            return math.inf
        return self._factoring(_FLOP * rows * n**2 + 2.0 * rows * n, n) + 10 * CALL

    def preconditioner(self) -> float:
        """Sketch-and-precondition, whose QR factorization is one call."""
        short, long = sorted(self._matrix.shape)
        flops = 2.0 * min(long, 4 * short) * short**2
        if not self._in_memory or flops > 3e10:
            return math.inf
        return 3 * _FLOP * self._weight * flops + 80 * (self.one_pass + 0.4 * short**2 + 3 * CALL)

    def qr(self) -> float:
        """Dense QR with pivoting."""
        short, long = sorted(self._matrix.shape)
        if not qr_is_affordable(self._matrix):
            return math.inf
        writing_out = self._matrix.dense_passes * self.one_pass
        return (
            writing_out
            + self._weight * (4 * _FLOP * long * short**2 + 0.2 * short**3 + 60.0 * long * short)
            + 40 * CALL
        )

    def _factoring(self, gram: float, size: int) -> float:
        return self._weight * (gram + 0.01 * size**3 + 3.0 * size**2) + 12 * CALL
