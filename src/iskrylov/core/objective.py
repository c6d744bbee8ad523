"""An objective says which x is wanted, and how far any x is from it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from iskrylov.core.problem import Problem
from iskrylov.kernels.vectors import norm

# Multiples of the rounding level: where no method can do better, and where rounding can explain a stall.
_AT_FLOOR = 8.0
_NEAR_FLOOR = 1000.0

_OVERFLOWED = 1e150
"""An error that is too large to square."""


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
    own_tolerance: bool = True
    """False if the caller named no tolerance."""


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
    failure: str = ""
    """Why the run cannot succeed, if x shows that."""

    @property
    def at_floor(self) -> bool:
        """Whether nothing but rounding is left."""
        return self.measure <= _AT_FLOOR * self.floor

    def near(self, floor: float) -> bool:
        """Whether rounding at this level could explain what is left."""
        return self.measure <= _NEAR_FLOOR * floor


class Objective(ABC):
    """Which x is wanted, and how far any x is from it. A subclass must define `residual`.

    Its constructor's arguments are its options. Each method is given the `Problem`, in which b and x may have any
    shape. A solver takes it by listing its class or its name in `solver.objectives`.

    >>> class Absolute(iskrylov.Objective):
    ...     def residual(self, x, problem):
    ...         return np.linalg.norm(problem.A @ x - abs(x) - problem.b) / np.linalg.norm(problem.b)
    >>> def picard(task):
    ...     x = task.x0
    ...     while True:
    ...         x = np.linalg.solve(task.A, task.b + abs(x))
    ...         yield x
    >>> picard.objectives = [Absolute]
    >>> iskrylov.solve([[4]], [-5], method=picard, objective=Absolute()).x.round(6)
    array([-1.])
    """

    name = ""
    """What solvers and reports call it. By default, the name of the class."""
    error_name = ""
    """What reports call its `error`."""

    @abstractmethod
    def residual(self, x: np.ndarray, problem: Problem) -> float:
        """A relative measure that needs no x*. `rtol` bounds it."""

    def error(self, x: np.ndarray, problem: Problem) -> float:
        """A relative measure of the distance from `problem.x`, which `rse` bounds: by default ‖x − x*‖²/‖x⁰ − x*‖²."""
        return squared_ratio(norm(x - problem.x), norm(np.subtract(problem.x0, problem.x)))  # type: ignore[arg-type]

    def solution(self, problem: Problem) -> np.ndarray | None:
        """The x* that a study measures errors from: by default `problem.x`."""
        return problem.x

    def examples(self, rng: np.random.Generator) -> Iterable[Problem]:
        """Small problems, on which `iskrylov check` tries a solver that takes this objective."""
        return ()


def squared_ratio(error: float, first: float) -> float:
    """(error/first)², which is infinite for an x that has overflowed."""
    if not error < _OVERFLOWED:
        return math.inf
    if first == 0:
        return math.inf if error else 0.0
    ratio = error / first
    return ratio * ratio
