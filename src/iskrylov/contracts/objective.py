"""An objective says which x is wanted, and how far any x is from it. The driver and the stopping rules ask it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from iskrylov.matrices.base import Matrix

if TYPE_CHECKING:
    from iskrylov.contracts.scaled_problem import ScaledProblem

_AT_FLOOR, _NEAR_FLOOR = 8.0, 1000.0
"""Multiples of the rounding level: where any method must stop, and where a stalled one may."""


class Goal(NamedTuple):
    """What the caller has asked for, in the units of the scaled problem."""

    tolerance: float
    normal_tolerance: float = 0.0
    strict: bool = False
    """Whether small rows and columns must be satisfied too."""
    sample_by: Any = None
    """If a residual on disk may be estimated from a few rows, the generator that picks them."""
    checked: tuple[tuple[np.ndarray, np.ndarray, np.ndarray | None], ...] = ()
    """Some x, each with its b − Ax and Aᴴ(b − Ax), from products with several columns at once."""


@dataclass(slots=True)
class Check:
    """The truth about one iterate."""

    x: np.ndarray
    residual: float = math.inf
    measure: float = math.inf
    """What the tolerance bounds. For least squares it is the better of two tests, in the units of the residual."""
    floor: float = 0.0
    """The rounding level of the measure."""
    passes: float = 0.0
    enough: bool = False
    """Whether x counts as converged."""
    met: bool = False
    """Whether to stop here. The solver may have asked to go further than is enough."""
    plain: float = math.inf
    """The measure before any scaled test, which is what a solver's estimate is of."""
    reason: str = ""
    """Why x is enough; or why not, where its residual does not show that."""
    error: float = math.nan

    @property
    def at_floor(self) -> bool:
        """Whether nothing but rounding is left."""
        return self.measure <= _AT_FLOOR * self.floor

    def near(self, floor: float) -> bool:
        """Whether rounding at this level could explain what is left."""
        return self.measure <= _NEAR_FLOOR * floor


class Objective(ABC):
    """Which x is wanted."""

    name: str
    consistent = False
    """Whether it asks that Ax = b hold. A few rows can then estimate the measure, and there may be no solution."""

    def pose(self, matrix: Matrix, b: np.ndarray, x0: np.ndarray) -> tuple[Matrix, np.ndarray]:
        """The A and b that solvers are given."""
        return matrix, b

    def tolerances(self, problem: "ScaledProblem", rtol: float, atol: float) -> tuple[float, float]:
        """The first two fields of a `Goal`."""
        return max(rtol * problem.b_norm, atol), 0.0 if self.consistent else rtol * problem.matrix.frobenius

    @abstractmethod
    def check(self, x: np.ndarray, problem: "ScaledProblem", goal: Goal, aim: float, optimal: bool = False) -> Check:
        """Measure x. The solver may `aim` at a lower relative tolerance, or say that no x has a smaller residual."""

    def distance(self, x: np.ndarray, problem: "ScaledProblem", passes: float) -> float:
        """‖x − x*‖, found with about this much work; or NaN."""
        return math.nan
