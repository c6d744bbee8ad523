"""The systems that a search moves among: a vector of parameters as a system in floats, or rounded to Fractions."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from iskrylov.verify.exact import exact
from iskrylov.verify.system import System

# Beyond these, rounding would pass for a gain or a loss, and the search would make use of that.
_MOST_CONDITION = 1e4
_LEAST_ERROR_OVER_X = 1e-3
_MOST_SIZE = 1e6

_LARGEST_NUMERATORS = (1, 2, 3, 4, 6, 9, 15, 30, 99, 300, 999, 9999, 99_999, 10**7, 10**10)


@dataclass(frozen=True, eq=False, repr=False)
class FloatSystem(System):
    """A system in floats whose rank is known. What follows from it is found in floats too, and so at once."""

    known_rank: int

    @property
    def rank(self) -> int:
        return self.known_rank

    @cached_property
    def solution(self) -> np.ndarray:
        U, values, Vt = self._svd
        return self.x0 + ((self.b - self.A @ self.x0) @ U / values) @ Vt

    @property
    def is_trustworthy(self) -> bool:
        """Whether floats can tell how a method does on it."""
        _, values, _ = self._svd
        if not (1 / _MOST_SIZE < values[0] < _MOST_SIZE and values[0] < _MOST_CONDITION * values[-1]):
            return False
        error = np.sqrt(self.error2(self.x0))
        return max(1 / _MOST_SIZE, _LEAST_ERROR_OVER_X * np.linalg.norm(self.x0)) < error < _MOST_SIZE

    @cached_property
    def _svd(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        U, values, Vt = np.linalg.svd(self.A, full_matrices=False)
        return U[:, : self.rank], values[: self.rank], Vt[: self.rank]


class _Parts(NamedTuple):
    """A is the `rows`, and under them any `combinations` of those. b = Ax + noise, and x₀ = x + error."""

    rows: np.ndarray
    combinations: np.ndarray
    x: np.ndarray
    error: np.ndarray
    noise: np.ndarray

    def A_b_and_x0(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        A = self.rows
        if len(self.combinations):
            A = np.vstack([A, self.combinations @ A])
        b = A @ self.x
        if len(self.noise):
            b = b + self.noise
        return A, b, self.x + self.error


class Family:
    """The systems of one shape and rank."""

    def __init__(self, shape: tuple[int, int], rank: int, consistent: bool) -> None:
        m, n = shape
        free_rows = m if rank == min(shape) else rank
        self._rank = rank
        self._shapes = [(free_rows, n), (m - free_rows, free_rows), (n,), (n,), (0 if consistent else m,)]
        self._ends = np.cumsum([np.prod(part) for part in self._shapes]).tolist()

    def random_parameters(self, rng: np.random.Generator) -> np.ndarray:
        while True:
            parameters = rng.standard_normal(self._ends[-1])
            if self.in_floats(parameters).is_trustworthy:
                return parameters

    def in_floats(self, parameters: np.ndarray) -> FloatSystem:
        return FloatSystem(*self._parts(parameters).A_b_and_x0(), self._rank)

    def roundings(self, parameters: np.ndarray) -> Iterator[tuple[FloatSystem, System]]:
        """The same system with more and more digits, each time in floats and in Fractions.

        Most claims care neither for x* nor for the scale. So at each number of digits, the first is in whole numbers
        and has x* = 0, and the second is the system as it is.
        """
        parts = self._parts(parameters)
        for largest in _LARGEST_NUMERATORS:
            as_it_is = _Parts(*(_in_fractions(part, largest) for part in parts))
            in_whole_numbers = as_it_is._replace(
                rows=_in_whole_numbers(parts.rows, largest),
                x=0 * as_it_is.x,
                error=_in_whole_numbers(parts.error, largest),
            )
            for rounded in in_whole_numbers, as_it_is:
                system = System(*rounded.A_b_and_x0())
                in_floats = FloatSystem(system.A.astype(float), system.b, system.x0, self._rank)
                if system.rank == self._rank and system.error2(system.x0) > 0:
                    yield in_floats, system

    def _parts(self, parameters: np.ndarray) -> _Parts:
        places = zip([0, *self._ends], self._ends, self._shapes, strict=False)
        return _Parts(*(parameters[start:end].reshape(shape) for start, end, shape in places))


def _in_whole_numbers(values: np.ndarray, largest: int) -> np.ndarray:
    """In proportion to the values."""
    return exact(np.rint(values / abs(values).max() * largest))


def _in_fractions(values: np.ndarray, largest: int) -> Any:
    """Multiples of a power of ten, with about as many digits as the largest numerator."""
    if not values.size:
        return values.astype(object)
    unit = Fraction(10) ** int(np.round(np.log10(abs(values).max() / largest)))
    return exact(np.rint(values / float(unit))) * unit
