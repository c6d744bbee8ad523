"""How far the rows and the columns of a matrix differ in size, and the scalings that equilibrate it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Scalings = tuple[np.ndarray | None, np.ndarray | None]
"""Factors for the rows and for the columns, all powers of two. None is for a side that needs none."""

_SWEEPS, _LOG_ITERATIONS = 6, 60
_MOST_DENSE_LOGS = 2e7
"""A large dense matrix has no zeros to speak of, and then sweeps alone find its scaling."""


def _cached(method: Callable[["Balance"], Any]) -> Any:
    """A property whose value lives in the matrix's cache, so that the matrix need not refer to its `Balance`."""

    def get(self: "Balance") -> Any:
        cache, name = self._matrix.cache, method.__name__
        return cache[name] if name in cache else cache.setdefault(name, method(self))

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
        return matrix.plainly_well_scaled() or max(map(_ratio, matrix.squared_norms())) <= matrix.tolerated_spread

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
        matrix, rows, columns = self._matrix, self.unit_rows, self.unit_columns
        by_rows = _ratio(matrix.column_sums(rows**2)) <= matrix.tolerated_spread
        by_columns = _ratio(matrix.row_sums(columns**2)) <= matrix.tolerated_spread
        if by_rows != by_columns and not matrix.small:
            return (powers_of_two(rows), None) if by_rows else (None, powers_of_two(columns))
        # Norms cannot tell a large row from the large columns under it, so each reading is tried.
        starts = [np.ones(len(columns)), columns]
        if matrix.storage == "memory" and (matrix.sparse or matrix.entries <= _MOST_DENSE_LOGS):
            starts.append(_by_logarithms(matrix.dense() if matrix.small else matrix.public))
        with np.errstate(all="ignore"):
            tries = [self._swept(start) for start in starts]
        # A tie goes to scaling the rows, which never changes a solution.
        _, rows, columns = max(tries, key=lambda one: one[0] + (one is tries[0]))
        if _ratio(columns**2) <= matrix.tolerated_spread:
            return powers_of_two(self.unit_rows), None
        if _ratio(rows**2) <= matrix.tolerated_spread:
            return None, powers_of_two(self.unit_columns)
        return powers_of_two(rows), powers_of_two(columns)

    def _swept(self, columns: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Sinkhorn's sweeps, after what they raise: for a square matrix of fixed norm, the log of its determinant."""
        for _ in range(_SWEEPS):
            rows = _inverse_root(self._matrix.row_sums(columns**2))
            columns = _inverse_root(self._matrix.column_sums(rows**2))
        if not (np.array_equal(rows > 0, self.unit_rows > 0) and np.array_equal(columns > 0, self.unit_columns > 0)):
            return -math.inf, self.unit_rows, np.ones(len(columns))
        logs = np.log(rows[rows > 0]), np.log(columns[columns > 0])
        # The sweeps may drift by a factor on one side and its inverse on the other.
        drift = math.exp(logs[1].mean())
        return min(map(len, logs)) * (logs[0].mean() + logs[1].mean()), rows * drift, columns / drift


def powers_of_two(factors: np.ndarray) -> np.ndarray:
    """Within a factor of √2 of each, so that scaling makes no rounding error. Zero stands for the least of the rest."""
    filled = factors > 0
    return np.ldexp(
        0.5,
        np.frexp(2**0.5 * np.where(filled, factors, factors[filled].min(initial=math.inf) if filled.any() else 1.0))[1],
    )


def _ratio(norms2: np.ndarray) -> float:
    least = norms2.min() or norms2.min(where=norms2 > 0, initial=math.inf)
    return math.sqrt(norms2.max()) / math.sqrt(least)


def _imbalance(norms2: np.ndarray) -> float:
    filled = norms2[norms2 > 0]
    with np.errstate(over="ignore"):
        return math.sqrt((filled.mean() / filled).mean()) if len(filled) else 1.0


def _inverse_root(norms2: np.ndarray) -> np.ndarray:
    return np.divide(1, np.sqrt(norms2), np.zeros(len(norms2)), where=(norms2 > 1e-300) & (norms2 < math.inf))


def _by_logarithms(A: Any) -> np.ndarray:
    """Curtis and Reid's column factors, which bring the logarithms of the entries nearest to zero.

    They do not depend on the units at all. The rows are eliminated, and the rest is conjugate gradients.
    """
    pattern, logs = (A != 0).astype(float), abs(A).astype(float)
    values = logs if isinstance(logs, np.ndarray) else logs.data
    np.log(values, out=values, where=values > 0)
    across, row_counts, counts = pattern.T, np.maximum(1, pattern.sum(axis=1)), np.maximum(1, pattern.sum(axis=0))
    rest = across @ (logs.sum(axis=1) / row_counts) - logs.sum(axis=0)
    found, direction, previous = np.zeros(len(rest)), np.zeros(len(rest)), 1.0
    for _ in range(_LOG_ITERATIONS):
        size = rest @ (rest / counts)
        if size < 1e-6:
            break
        direction, previous = rest / counts + size / previous * direction, size
        image = counts * direction - across @ (pattern @ direction / row_counts)
        length = size / (direction @ image)
        found, rest = found + length * direction, rest - length * image
    return np.exp(np.clip(found - found.mean(), -170, 170))
