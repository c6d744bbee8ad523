"""A complete orthogonal decomposition whose rank and accuracy do not depend on the units of the rows or the columns."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from iskrylov.errors import require_memory
from iskrylov.kernels.vectors import norm
from iskrylov.linalg.decrease import Decrease
from iskrylov.linalg.householder import PivotedQr
from iskrylov.matrices.balance import powers_of_two
from iskrylov.matrices.base import epsilon, read_only, squares, widened
from iskrylov.matrices.stored import StoredMatrix

_STIFF = 1e3
"""Weights that differ by more than this can hide rank, and are taken off first."""
_CONSISTENT = 4.0
"""A scaled residual within this many times its rounding is none."""
_MOST_REFINEMENTS, _PROBES = 8, 4
_EXTEND_FROM, _MOST_EXTENDED = 10.0, 4e6
"""Residuals are formed in extended precision from this condition number on, for up to this many entries."""


class Solution(NamedTuple):
    """The least-squares solution nearest to the start."""

    x: np.ndarray
    error: float
    """What rounding A and b alone would do to x, with what refinement has left; or NaN."""
    consistent: bool


class Orthogonal:
    """It works in double precision. Rank is judged on the equilibrated matrix, at the precision `eps` of the entries.

    `weighted` says that the rows are never to be scaled.
    """

    def __init__(self, A: np.ndarray, eps: float | None = None, weighted: bool = False) -> None:
        m, n = A.shape
        require_memory(4 * m * n * widened(A[:0]).itemsize, f"a QR factorization of a dense {m}×{n} matrix")
        self._eps, self._A = eps or epsilon(A.dtype), widened(A)
        self._rows, self._columns = _equilibration(self._A, weighted)
        self._qr = qr = PivotedQr(self._scaled(self._rows))
        pivots, double = abs(qr.R.diagonal()), epsilon(self._A.dtype)
        noise = max(double * (16 + 2 * math.sqrt(m) + 2 * math.sqrt(n)), self._eps * (1 + math.sqrt(min(m, n)) / 2))
        self.rank = int(np.count_nonzero(pivots > noise * pivots[0]))
        qr.keep(self.rank)
        self.condition = float(pivots[0] / pivots[self.rank - 1]) if self.rank else 1.0
        """A lower bound, for the equilibrated matrix."""
        self._graded = self._columns.max() > _STIFF * self._columns.min()

    def solve(self, b: np.ndarray, x0: np.ndarray) -> Solution:
        """With the rows' own weights, unless Ax = b holds to rounding and any weights would give the same."""
        b, x0 = (v.astype(self._A.dtype)[:, None] for v in (b, x0))
        if not self.rank:
            return Solution(x0[:, 0], 0.0, not b.any())
        weights = np.ones((len(b), 1)) if self._rows is None else self._rows[:, None]
        qr = self._qr
        columns: slice | np.ndarray = slice(None)
        x, left = self._refined(qr, columns, weights, b, x0)
        r, rounding = self._residual(b, x, x0)
        consistent = self.rank == len(b) or norm((weights * r)[:, 0]) <= _CONSISTENT * norm((weights * rounding)[:, 0])
        if not consistent and self._rows is not None:
            (qr, columns), weights = self._weighted, np.ones_like(weights)
            x, left = self._refined(qr, columns, weights, b, x0, stiff=True)
            r, rounding = self._residual(b, x, x0)
        error = self._sensitivity(qr, columns, weights, rounding, None if consistent else r)
        if self.rank < len(x):
            # The null space is uncertain too, by an amount that the columns' scaling magnifies, perhaps beyond knowing.
            spread = self._columns.max() / self._columns.min()
            error += math.nan if self._graded else self._eps * self.condition * spread * norm((x - x0)[:, 0])
        return Solution(x[:, 0], error + left, consistent)

    def inverse_factor(self) -> np.ndarray:
        """An N whose columns span A's row space, and make AN orthonormal. Only if `weighted`."""
        z = np.zeros((len(self._columns), self.rank), self._A.dtype)
        z[self._qr.order[: self.rank]] = self._qr.divided(np.eye(self.rank, dtype=z.dtype))
        return self._nearest(z)

    def coordinates(self, b: np.ndarray) -> np.ndarray:
        """The y for which Ny is the least-squares solution."""
        return self._qr.rotated(b.astype(self._A.dtype)[:, None])[: self.rank, 0]

    def _residual(self, b: np.ndarray, x: np.ndarray, x0: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """b − Ax, and the rounding in each of its entries."""
        return b - self._A @ x, self._eps * (abs(self._A) @ (abs(x) + abs(x0)) + abs(b))

    def _scaled(self, rows: np.ndarray | None) -> np.ndarray:
        return self._A * self._columns if rows is None else self._A * rows[:, None] * self._columns

    @cached_property
    def _weighted(self) -> tuple[PivotedQr, np.ndarray]:
        basis = self._qr.order[: self.rank]
        return PivotedQr(self._scaled(None)[:, basis], graded=True), basis

    @cached_property
    def _row_space(self) -> PivotedQr:
        """Of an M for which Mᴴx = z says that x has the product of the basic solution z."""
        qr, k = self._qr, self.rank
        W = qr.divided(qr.R[:k, k:])
        if self._graded:
            # A column that depends on some others must not seem, by rounding, to depend on a far smaller one.
            doubt = np.sqrt(squares(qr.divided(np.eye(k, dtype=W.dtype))).sum(axis=1))[:, None]
            W[abs(W) <= 4 * self._eps * doubt * np.sqrt(1 + squares(W).sum(axis=0))] = 0
        return PivotedQr(np.hstack([np.eye(k), W]).conj().T / self._columns[qr.order, None], graded=True)

    def _nearest(self, z: np.ndarray) -> np.ndarray:
        """From basic solutions in scaled unknowns to the shortest solutions in the user's."""
        if self.rank == len(z):
            return self._columns[:, None] * z
        space, order, x = self._row_space, self._qr.order, np.empty_like(z)
        x[order] = space.unrotated(space.divided(z[order[: self.rank]][space.order], adjoint=True))
        return x

    def _corrected(
        self, qr: PivotedQr, columns: slice | np.ndarray, f: np.ndarray, g: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        z = np.zeros((len(self._columns), f.shape[1]), self._A.dtype)
        z[columns], r = qr.augmented(f.astype(z.dtype), None if g is None else g[columns].astype(z.dtype))
        return z, r

    def _refined(
        self,
        qr: PivotedQr,
        columns: slice | np.ndarray,
        weights: np.ndarray,
        b: np.ndarray,
        x: np.ndarray,
        stiff: bool = False,
    ) -> tuple[np.ndarray, float]:
        """Björck's refinement of x and r together; then the length of the correction that it could not use.

        Stiff weights would magnify the rounding in Aᴴr, so then x is refined alone.
        """
        A = self._A
        scales = self._columns[:, None]
        eps = epsilon(A.dtype)
        extended = self.condition > _EXTEND_FROM and A.size <= _MOST_EXTENDED
        if extended:
            A = A.astype(np.result_type(A, np.longdouble))
        may_gain_more = extended or self._graded or self._rows is not None
        r = np.zeros_like(b)
        sizes = Decrease(0.5)
        step_length = 0.0
        for count in range(_MOST_REFINEMENTS):
            g = None
            if not stiff and self.rank < len(b):
                g = -scales * ((weights * r).conj().T @ A).conj().T
            z, change_in_r = self._corrected(qr, columns, weights * (b - A @ x) - r, g)
            size = norm(z[:, 0])
            step = self._nearest(z)
            step_length = norm(step[:, 0])
            # Large rounding errors can hide a small unknown's error from the first correction, but not from the next.
            is_harmless = size < 2 * sizes.least
            if count > 0 and not sizes.continues(size):
                return (x + step if is_harmless else x), step_length
            x = x + step
            if change_in_r is not None:
                r = r + change_in_r
            if count > 0 and (step_length <= eps * norm(x[:, 0]) or not may_gain_more):
                break
        return x, step_length

    def _sensitivity(
        self,
        qr: PivotedQr,
        columns: slice | np.ndarray,
        weights: np.ndarray,
        rounding: np.ndarray,
        r: np.ndarray | None,
    ) -> float:
        """The mean effect on x of a few patterns of rounding errors."""
        (m, n), g = self._A.shape, None
        patterns = np.cos(np.arange((m + n) * _PROBES) ** 2 + 1.0).reshape(-1, _PROBES)
        if r is not None:
            g = (
                self._eps
                * self._columns[:, None]
                * np.sqrt(squares(self._A * (weights**2 * r)).sum(axis=0))[:, None]
                * patterns[m:]
            )
        moves = self._nearest(self._corrected(qr, columns, weights * rounding * patterns[:m], g)[0])
        return norm(moves.ravel()) / math.sqrt(_PROBES)


def _equilibration(A: np.ndarray, weighted: bool) -> tuple[np.ndarray | None, np.ndarray]:
    """Powers of two for the rows, if they need any, and for the columns."""
    sizes = abs(A)
    across = sizes.max(axis=1)
    least = across.min(where=across > 0, initial=math.inf)
    rows = None
    if not weighted:
        # Squares would lose a row that is far below the largest, so such rows are first brought near it.
        lifted = powers_of_two(_inverse(across)) if least < 1e-100 * across.max() else np.ones(len(A))
        matrix = StoredMatrix(read_only(np.ascontiguousarray(A * lifted[:, None])), A.shape[1], 1)
        rows = matrix.balance.scalings[0] if not matrix.balance.well_scaled and matrix.frobenius else None
        rows = lifted if rows is None else rows * lifted
        rows = rows if rows.max() > (_STIFF if A.shape[0] > A.shape[1] else 1) * rows.min() else None
    sizes = sizes if rows is None else sizes * rows[:, None]
    peaks = _inverse(sizes.max(axis=0))
    return rows, powers_of_two(peaks * _inverse(np.sqrt(np.square(sizes * peaks).sum(axis=0))))


def _inverse(sizes: np.ndarray) -> np.ndarray:
    return np.divide(1, sizes, np.zeros(len(sizes)), where=sizes > 1e-305)
