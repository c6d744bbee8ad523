"""A complete orthogonal decomposition whose rank and accuracy do not depend on the units of the rows or the columns."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from iskrylov.errors import require_memory
from iskrylov.kernels.vectors import norm
from iskrylov.linalg.decrease import Decrease
from iskrylov.linalg.flops import FlopCounter, qr_flops
from iskrylov.linalg.householder import PivotedQr
from iskrylov.linalg.split_product import SplitMatrix, exact_difference
from iskrylov.linalg.stiff_qr import RotatedQr, stiff_qr
from iskrylov.matrices.balance import powers_of_two
from iskrylov.matrices.base import epsilon, read_only, squares, widened
from iskrylov.matrices.stored import StoredMatrix

_STIFF = 1e3
"""Weights that differ by more than this can hide rank, and are taken off first."""
_ALIKE = 4.0
"""Entries within this factor of each other are of one size."""
_ROUNDINGS = 4.0
"""A quantity within this many times its rounding is zero."""
_COPIES_OF_A = 4
_MOST_REFINEMENTS = 8
_REFINEMENT_FLOPS_PER_ENTRY = 6.0
"""Two for the residual, and four to apply Qᴴ."""
_ROUNDING_PATTERNS = 4
_DOUBT_ALLOWED = 30.0
# Residuals are formed in extended precision from this condition number on, for up to this many entries.
_LEAST_CONDITION_TO_EXTEND = 10.0
_MOST_ENTRIES_TO_EXTEND = 4e6
_SQUARES_UNDERFLOW = 1e-100
"""Beside the largest row, one this much smaller could be lost in a sum of squares."""
_LEAST_INVERTIBLE = 1e-305


class Solution(NamedTuple):
    """The least-squares solution nearest to the start."""

    x: np.ndarray
    error: float
    """What rounding A and b alone would do to x, with what refinement has left; or NaN."""
    consistent: bool


class _Factorization(NamedTuple):
    """The QR factorization of some `columns` of A, with its columns scaled and its rows multiplied by `weights`."""

    qr: PivotedQr | RotatedQr
    columns: slice | np.ndarray
    weights: np.ndarray


class _Residuals:
    """Those of the augmented system r + WAx = Wb and (WAC)ᴴr = 0. W has the `weights`, and C the `column_scales`."""

    def __init__(self, A: np.ndarray, weights: np.ndarray, column_scales: np.ndarray) -> None:
        self._A = A
        self._weights = weights
        self._column_scales = column_scales

    def of_rows(self, b: np.ndarray, x: np.ndarray, r: np.ndarray) -> np.ndarray:
        return self._weights * (b - self._A @ x) - r

    def of_gradient(self, r: np.ndarray) -> np.ndarray:
        return -self._column_scales * ((self._weights * r).conj().T @ self._A).conj().T


class _ExtendedResiduals(_Residuals):
    """The same in extended precision. W and C are powers of two, so they round nothing."""

    def of_rows(self, b: np.ndarray, x: np.ndarray, r: np.ndarray) -> np.ndarray:
        exact_part, small_part = self._split.times(x / self._column_scales)
        difference, rounding = exact_difference(self._weights * b, exact_part)
        return (difference - r) + (rounding - small_part)

    def of_gradient(self, r: np.ndarray) -> np.ndarray:
        if not r.any():
            return np.zeros(self._column_scales.shape, r.dtype)
        exact_part, small_part = self._split_adjoint.times(r)
        return -(exact_part + small_part)

    @cached_property
    def _scaled(self) -> np.ndarray:
        return self._weights * self._A * self._column_scales.T

    @cached_property
    def _split(self) -> SplitMatrix:
        return SplitMatrix(self._scaled)

    @cached_property
    def _split_adjoint(self) -> SplitMatrix:
        return SplitMatrix(self._scaled.conj().T)


class Orthogonal:
    """It works in double precision. Rank is judged on the equilibrated matrix, at the precision `eps` of the entries.

    `weighted` says that the rows are never to be scaled. `condition` is a lower bound, for the equilibrated matrix.
    `flops` counts its factorizations and its refinements.
    """

    def __init__(self, A: np.ndarray, eps: float | None = None, weighted: bool = False) -> None:
        m, n = A.shape
        itemsize = widened(A[:0]).itemsize
        require_memory(_COPIES_OF_A * m * n * itemsize, f"a QR factorization of a dense {m}×{n} matrix")
        self.eps = eps or epsilon(A.dtype)
        self.A = widened(A)
        self._row_scales = None if weighted else _row_scales(self.A)
        self._column_scales = _column_scales(self.A, self._row_scales)
        self._columns_are_graded = self._column_scales.max() > _STIFF * self._column_scales.min()
        self.flops = FlopCounter()
        self._qr = self._factored(self._scaled(self._row_scales))

        pivots = abs(self._qr.R.diagonal())
        rounding_in_qr = epsilon(self.A.dtype) * (16 + 2 * math.sqrt(m) + 2 * math.sqrt(n))
        rounding_in_entries = self.eps * (1 + math.sqrt(min(m, n)) / 2)
        self.rank = int(np.count_nonzero(pivots > max(rounding_in_qr, rounding_in_entries) * pivots[0]))
        self._qr.keep(self.rank)
        self.condition = float(pivots[0] / pivots[self.rank - 1]) if self.rank else 1.0

    def solve(self, b: np.ndarray, x0: np.ndarray) -> Solution:
        """With the rows' own weights, unless Ax = b holds to rounding and any weights would give the same."""
        b = b.astype(self.A.dtype)[:, None]
        x0 = x0.astype(self.A.dtype)[:, None]
        if not self.rank:
            return Solution(x0[:, 0], 0.0, not b.any())

        weights = np.ones((len(b), 1)) if self._row_scales is None else self._row_scales[:, None]
        factorization = _Factorization(self._qr, slice(None), weights)
        x, unused_correction = self._refined(factorization, b, x0)
        r, rounding = self._residual(b, x, x0)
        is_rounding = norm((weights * r)[:, 0]) <= _ROUNDINGS * norm((weights * rounding)[:, 0])
        consistent = self.rank == len(b) or is_rounding
        if not consistent and self._row_scales is not None:
            factorization = self._with_unscaled_rows
            x, unused_correction = self._refined(factorization, b, x0, stiff=True)
            r, rounding = self._residual(b, x, x0)

        error = self._sensitivity(factorization, rounding, None if consistent else r)
        if self.rank < len(x):
            error += self._error_in_null_space(norm((x - x0)[:, 0]))
        return Solution(x[:, 0], error + unused_correction, consistent)

    def inverse_factor(self) -> np.ndarray:
        """An N whose columns span A's row space, and make AN orthonormal. Only if `weighted`."""
        z = np.zeros((len(self._column_scales), self.rank), self.A.dtype)
        z[self._qr.order[: self.rank]] = self._qr.r_solve(np.eye(self.rank, dtype=z.dtype))
        self.flops.add(self.rank**3 / 3)
        return self._shortest(z)

    def row_space_basis(self, units: np.ndarray | None = None) -> np.ndarray:
        """Orthonormal columns that span the row space of A, or of A·diag(units). The rank must be from 1 to n − 1."""
        order = self._qr.order
        qr = self._row_space if units is None else self._factored(units[order, None] * self._spanning_rows, graded=True)
        basis = np.empty((len(order), self.rank), self.A.dtype)
        basis[order] = qr.q_times(np.eye(self.rank, dtype=self.A.dtype))
        self.flops.add(qr_flops(basis.shape))
        return basis

    def coordinates(self, b: np.ndarray) -> np.ndarray:
        """The y for which Ny is the least-squares solution."""
        self.flops.add(4.0 * self.A.size)
        return self._qr.q_adjoint_times(b.astype(self.A.dtype)[:, None])[: self.rank, 0]

    def _factored(self, B: np.ndarray, graded: bool = False) -> PivotedQr:
        self.flops.add(qr_flops(B.shape))
        return PivotedQr(B, graded)

    def _stiffly_factored(self, B: np.ndarray) -> PivotedQr | RotatedQr:
        self.flops.add(2 * qr_flops(B.shape))
        return stiff_qr(B)

    def _residual(self, b: np.ndarray, x: np.ndarray, x0: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """b − Ax, and the rounding in each of its entries."""
        size_of_terms = abs(self.A) @ (abs(x) + abs(x0)) + abs(b)
        return b - self.A @ x, self.eps * size_of_terms

    def _scaled(self, row_scales: np.ndarray | None) -> np.ndarray:
        A = self.A if row_scales is None else self.A * row_scales[:, None]
        return A * self._column_scales

    @cached_property
    def _with_unscaled_rows(self) -> _Factorization:
        """On the independent columns alone, since the weights would hide which those are."""
        basis = self._qr.order[: self.rank]
        qr = self._stiffly_factored(self._scaled(None)[:, basis])
        return _Factorization(qr, basis, np.ones((len(self.A), 1)))

    @cached_property
    def _row_space(self) -> PivotedQr | RotatedQr:
        if self._columns_are_graded:
            return self._stiffly_factored(self._spanning_rows)
        return self._factored(self._spanning_rows, graded=True)

    @cached_property
    def _spanning_rows(self) -> np.ndarray:
        """An M for which Mᴴx = z says that x, in the pivots' order, has the same product as the basic solution z."""
        qr = self._qr
        rank = self.rank
        W = qr.r_solve(qr.R[:rank, rank:])  # The dependent columns, in terms of the independent ones.
        self.flops.add(rank * W.size)
        if self._columns_are_graded:
            # A column that depends on some others must not seem, by rounding, to depend on a far smaller one.
            inverse = qr.r_solve(np.eye(rank, dtype=W.dtype))
            row_norms = np.sqrt(squares(inverse).sum(axis=1))[:, None]
            column_norms = np.sqrt(1 + squares(W).sum(axis=0))
            W[abs(W) <= _ROUNDINGS * self.eps * row_norms * column_norms] = 0
        return np.hstack([np.eye(rank), W]).conj().T / self._column_scales[qr.order, None]

    def _shortest(self, z: np.ndarray) -> np.ndarray:
        """From basic solutions in scaled unknowns to the shortest solutions in the user's."""
        if self.rank == len(z):
            return self._column_scales[:, None] * z
        order = self._qr.order
        basic = z[order[: self.rank]]
        # With f = 0, the augmented system asks for the shortest vector that has the product g.
        _, shortest = self._row_space.solve_augmented(np.zeros_like(z), basic)
        x = np.empty_like(z)
        x[order] = shortest
        return x

    def _correction(
        self, factorization: _Factorization, f: np.ndarray, g: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """`PivotedQr.solve_augmented`, with z spread over all the columns."""
        qr, columns, _ = factorization
        z = np.zeros((len(self._column_scales), f.shape[1]), self.A.dtype)
        if g is not None:
            g = g[columns].astype(z.dtype)
        z[columns], r = qr.solve_augmented(f.astype(z.dtype), g)
        return z, r

    def _refined(
        self, factorization: _Factorization, b: np.ndarray, x: np.ndarray, stiff: bool = False
    ) -> tuple[np.ndarray, float]:
        """Björck's refinement of x and r together; then the length of the last correction.

        Stiff weights would magnify the rounding in Aᴴr, so then x is refined alone.
        """
        eps = epsilon(self.A.dtype)
        is_extended = self.condition > _LEAST_CONDITION_TO_EXTEND and self.A.size <= _MOST_ENTRIES_TO_EXTEND
        may_gain_more = is_extended or self._columns_are_graded or self._row_scales is not None
        kind = _ExtendedResiduals if is_extended else _Residuals
        residuals = kind(self.A, factorization.weights, self._column_scales[:, None])

        r = np.zeros_like(b)
        sizes = Decrease(0.5)
        step_length = 0.0
        for count in range(_MOST_REFINEMENTS):
            self.flops.add(_REFINEMENT_FLOPS_PER_ENTRY * self.A.size)
            g = None
            if not stiff and self.rank < len(b):
                g = residuals.of_gradient(r)
            z, change_in_r = self._correction(factorization, residuals.of_rows(b, x, r), g)
            size = norm(z[:, 0])
            step = self._shortest(z)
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

    def _sensitivity(self, factorization: _Factorization, rounding: np.ndarray, r: np.ndarray | None) -> float:
        """The effect on x of rounding errors in b − Ax, and if r is given, in Aᴴr. NaN if that cannot be told."""
        if r is None:
            return self._mean_effect(factorization, rounding, None)
        terms = abs(self.A) * self._column_scales * abs(factorization.weights**2 * r)
        effect = self._mean_effect(factorization, rounding, terms)
        if factorization.qr is self._qr:
            return effect
        # With stiff rows, QR may err in each entry by a share of the largest in its row; or it may not.
        worst = self._mean_effect(factorization, rounding, terms.max(axis=1, keepdims=True))
        return effect if worst <= _DOUBT_ALLOWED * effect else math.nan

    def _mean_effect(self, factorization: _Factorization, rounding: np.ndarray, terms: np.ndarray | None) -> float:
        """Over a few patterns of errors. `terms` has the sizes of those that the scaled gradient is summed from."""
        m, n = self.A.shape
        patterns = np.cos(np.arange((m + n) * _ROUNDING_PATTERNS) ** 2 + 1.0).reshape(-1, _ROUNDING_PATTERNS)
        g = None
        if terms is not None:
            g = self.eps * np.sqrt(squares(terms).sum(axis=0))[:, None] * patterns[m:]
        z, _ = self._correction(factorization, factorization.weights * rounding * patterns[:m], g)
        return norm(self._shortest(z).ravel()) / math.sqrt(_ROUNDING_PATTERNS)

    def _error_in_null_space(self, distance_moved: float) -> float:
        """The null space is uncertain too, by an amount that scaling the columns magnifies, perhaps beyond knowing."""
        if self._columns_are_graded:
            return math.nan
        spread = self._column_scales.max() / self._column_scales.min()
        return self.eps * self.condition * spread * distance_moved


def _row_scales(A: np.ndarray) -> np.ndarray | None:
    """Powers of two for the rows, if they need any."""
    m, n = A.shape
    largest = abs(A).max(axis=1)
    scales = np.ones(m)
    if largest.min(where=largest > 0, initial=math.inf) < _SQUARES_UNDERFLOW * largest.max():
        scales = powers_of_two(_inverse(largest))

    matrix = StoredMatrix(read_only(np.ascontiguousarray(A * scales[:, None])), n, threads=1)
    if not matrix.balance.well_scaled and matrix.frobenius:
        equilibrating = _equilibrating_row_scales(matrix)
        if equilibrating is not None:
            scales = equilibrating * scales

    # Scaling a tall matrix's rows may call for a second factorization, so it is done only if they are stiff.
    spread_allowed = _STIFF if m > n else 1
    return scales if scales.max() > spread_allowed * scales.min() else None


def _equilibrating_row_scales(matrix: StoredMatrix) -> np.ndarray | None:
    """Where the weights plainly belong to one side, as a graph's do to its edges, that side alone is scaled.

    Equilibrating both sides would pass some of the weights on to the other, and spoil the null vectors.
    """
    sizes = abs(matrix.dense())
    if _each_row_has_one_size(sizes):
        return powers_of_two(matrix.balance.unit_rows)
    if _each_row_has_one_size(sizes.T):
        return None
    row_scales, _ = matrix.balance.scalings
    return row_scales


def _each_row_has_one_size(sizes: np.ndarray) -> bool:
    is_near_largest = sizes >= sizes.max(axis=1, keepdims=True) / _ALIKE
    return bool((is_near_largest | (sizes == 0)).all())


def _column_scales(A: np.ndarray, row_scales: np.ndarray | None) -> np.ndarray:
    """Powers of two that bring each column near to unit length. No square is taken that could overflow."""
    sizes = abs(A)
    if row_scales is not None:
        sizes = sizes * row_scales[:, None]
    to_unit_peak = _inverse(sizes.max(axis=0))
    lengths = np.sqrt(np.square(sizes * to_unit_peak).sum(axis=0))
    return powers_of_two(to_unit_peak * _inverse(lengths))


def _inverse(sizes: np.ndarray) -> np.ndarray:
    return np.divide(1, sizes, np.zeros(len(sizes)), where=sizes > _LEAST_INVERTIBLE)
