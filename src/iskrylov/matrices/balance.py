"""How far the rows and the columns of a matrix differ in size, and the scalings that equilibrate it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Scalings = tuple[np.ndarray | None, np.ndarray | None]
"""Factors for the rows and for the columns, all powers of two. None is for a side that needs none."""

_SINKHORN_SWEEPS = 6
_RUIZ_SWEEPS = 8
"""Each halves the logarithm of the imbalance."""
_MOST_CG_ITERATIONS = 60
_CG_TOLERANCE2 = 1e-6
_LARGEST_LOGARITHM = 170
"""The fourth power of a factor then stays within range."""
_LEAST_NORM2 = 1e-300
_MOST_DENSE_LOGS = 2e7
"""A large dense matrix has no zeros to speak of, and then sweeps alone find its scaling."""


class _Candidate(NamedTuple):
    """Factors that equilibrate A. For a square matrix of fixed norm, the `score` is the log of its determinant."""

    score: float
    rows: np.ndarray
    columns: np.ndarray


def _cached(method: Callable[["Balance"], Any]) -> Any:
    """A property whose value lives in the matrix's cache, so that the matrix need not refer to its `Balance`."""

    def get(self: "Balance") -> Any:
        cache = self._matrix.cache
        if method.__name__ not in cache:
            cache.setdefault(method.__name__, method(self))
        return cache[method.__name__]

    return property(get, doc=method.__doc__)


class Balance:
    """Empty rows and columns are left out of every measure."""

    BADLY_SCALED = 300.0
    """The imbalance from which a matrix is badly scaled."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    @_cached
    def well_scaled(self) -> bool:
        """Whether the usual tests see every row and every column."""
        matrix = self._matrix
        if matrix.plainly_well_scaled():
            return True
        rows2, columns2 = matrix.squared_norms()
        return self._are_even(rows2) and self._are_even(columns2)

    @_cached
    def badly_scaled(self) -> bool:
        """Whether it should not be iterated on as it is."""
        return not self.well_scaled and max(self.imbalances) > self.BADLY_SCALED

    @_cached
    def imbalances(self) -> tuple[float, float]:
        """For the rows and the columns: how much scaling them would magnify an evenly spread error."""
        rows2, columns2 = self._matrix.squared_norms()
        return _imbalance(rows2), _imbalance(columns2)

    @_cached
    def unit_rows(self) -> np.ndarray:
        """1/‖aᵢ‖, or 0."""
        return _inverse_root(self._matrix.squared_norms()[0])

    @_cached
    def unit_columns(self) -> np.ndarray:
        """1/‖cⱼ‖, or 0."""
        return _inverse_root(self._matrix.squared_norms()[1])

    @_cached
    def scalings(self) -> Scalings:
        """Those that equilibrate both sides. Rescaling A changes the scaled matrix little."""
        matrix = self._matrix
        rows_suffice = self._are_even(matrix.column_sums(self.unit_rows**2))
        columns_suffice = self._are_even(matrix.row_sums(self.unit_columns**2))
        if rows_suffice != columns_suffice and not matrix.small:
            return self._of_rows_alone() if rows_suffice else self._of_columns_alone()

        _, rows, columns = self._best_equilibration()
        if self._are_even(columns**2):
            return self._of_rows_alone()
        if self._are_even(rows**2):
            return self._of_columns_alone()
        return powers_of_two(rows), powers_of_two(columns)

    @_cached
    def symmetric(self) -> np.ndarray:
        """For a Hermitian A, factors s that give sᵢaᵢⱼsⱼ a diagonal of about 1 in size; or rows, where that is zero.

        Where the diagonal cannot be read, Ruiz's iteration brings the rows to one length. If A is definite, the two
        come to the same.
        """
        matrix = self._matrix
        if matrix.storage == "memory":
            sizes = abs(matrix.diagonal())
            if not sizes.all():
                sizes = np.where(sizes > 0, sizes, np.sqrt(matrix.squared_norms()[0]))
            return np.where(sizes > 0, sizes, sizes.max() or 1) ** -0.5
        factors = np.full(matrix.shape[0], (matrix.frobenius / matrix.shape[0] ** 0.5 or 1.0) ** -0.5)
        for _ in range(0 if self.well_scaled else _RUIZ_SWEEPS):
            lengths = factors * np.sqrt(matrix.row_sums(factors**2))
            factors = factors / np.sqrt(np.where(lengths > 0, lengths, 1))
        return factors

    def _of_rows_alone(self) -> Scalings:
        return powers_of_two(self.unit_rows), None

    def _of_columns_alone(self) -> Scalings:
        return None, powers_of_two(self.unit_columns)

    def _are_even(self, norms2: np.ndarray) -> bool:
        least = norms2.min() or norms2.min(where=norms2 > 0, initial=math.inf)
        return math.sqrt(norms2.max()) / math.sqrt(least) <= self._matrix.tolerated_spread

    def _best_equilibration(self) -> _Candidate:
        """Norms cannot tell a large row from the large columns under it, so each reading is tried."""
        matrix = self._matrix
        starts = [np.ones(matrix.shape[1]), self.unit_columns]
        if matrix.storage == "memory" and (matrix.sparse or matrix.entries <= _MOST_DENSE_LOGS):
            starts.append(_by_logarithms(matrix.dense() if matrix.small else matrix.public))
        with np.errstate(all="ignore"):
            rows_first, *others = [self._by_sinkhorn(start) for start in starts]
        # A near tie goes to scaling the rows, which never changes a solution.
        favoured = rows_first._replace(score=rows_first.score + 1)
        return max(favoured, *others, key=lambda candidate: candidate.score)

    def _by_sinkhorn(self, columns: np.ndarray) -> _Candidate:
        """Bring the rows and the columns to unit length in turn, starting from these factors for the columns."""
        for _ in range(_SINKHORN_SWEEPS):
            rows = _inverse_root(self._matrix.row_sums(columns**2))
            columns = _inverse_root(self._matrix.column_sums(rows**2))
        keeps_rows = np.array_equal(rows > 0, self.unit_rows > 0)
        keeps_columns = np.array_equal(columns > 0, self.unit_columns > 0)
        if not (keeps_rows and keeps_columns):  # Some factor has left the range of the numbers.
            return _Candidate(-math.inf, self.unit_rows, np.ones(len(columns)))

        row_logs = np.log(rows[rows > 0])
        column_logs = np.log(columns[columns > 0])
        score = min(len(row_logs), len(column_logs)) * (row_logs.mean() + column_logs.mean())
        # The sweeps may drift by a factor on one side and its inverse on the other.
        drift = math.exp(column_logs.mean())
        return _Candidate(score, rows * drift, columns / drift)


def powers_of_two(factors: np.ndarray) -> np.ndarray:
    """Within a factor of √2 of each, so that scaling makes no rounding error. Zero stands for the least of the rest."""
    is_positive = factors > 0
    least = factors[is_positive].min() if is_positive.any() else 1.0
    _, exponents = np.frexp(2**0.5 * np.where(is_positive, factors, least))
    return np.ldexp(0.5, exponents)


def _imbalance(norms2: np.ndarray) -> float:
    filled = norms2 if norms2.all() else norms2[norms2 > 0]
    if not len(filled):
        return 1.0
    with np.errstate(over="ignore"):
        return math.sqrt((filled.mean() / filled).mean())


def _inverse_root(norms2: np.ndarray) -> np.ndarray:
    if norms2.min() > _LEAST_NORM2 and norms2.max() < math.inf:
        return 1 / np.sqrt(norms2)
    is_in_range = (norms2 > _LEAST_NORM2) & (norms2 < math.inf)
    return np.divide(1, np.sqrt(norms2), np.zeros(len(norms2)), where=is_in_range)


def _by_logarithms(A: Any) -> np.ndarray:
    """Curtis and Reid's column factors (1972), which do not depend on the units at all.

    They minimise Σ(log|aᵢⱼ| + ρᵢ + γⱼ)² over the nonzeros. The ρᵢ are eliminated, and the equations for γ are solved
    by conjugate gradients, with the counts of the columns as a preconditioner.
    """
    pattern = (A != 0).astype(float)
    logs = abs(A).astype(float)
    values = logs if isinstance(logs, np.ndarray) else logs.data
    np.log(values, out=values, where=values > 0)
    transposed = pattern.T
    row_counts = np.maximum(1, pattern.sum(axis=1))
    column_counts = np.maximum(1, pattern.sum(axis=0))

    residual = transposed @ (logs.sum(axis=1) / row_counts) - logs.sum(axis=0)
    gamma = np.zeros(len(residual))
    direction = np.zeros(len(residual))
    previous_size = 1.0
    for _ in range(_MOST_CG_ITERATIONS):
        preconditioned = residual / column_counts
        size = residual @ preconditioned
        if size < _CG_TOLERANCE2:
            break
        direction = preconditioned + size / previous_size * direction
        previous_size = size
        image = column_counts * direction - transposed @ (pattern @ direction / row_counts)
        length = size / (direction @ image)
        gamma = gamma + length * direction
        residual = residual - length * image
    return np.exp(np.clip(gamma - gamma.mean(), -_LARGEST_LOGARITHM, _LARGEST_LOGARITHM))
