"""What a trial's targets bound: the true error, or the residual. Measuring either is free."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from iskrylov.core.linear_objective import measures_rse
from iskrylov.core.objective import Goal, squared_ratio
from iskrylov.core.posed import PosedProblem
from iskrylov.matrices.base import read_only


class TrueError:
    """The objective's error, which is usually the paper's RSE, ‖x − x*‖² / ‖x⁰ − x*‖². `initial` is ‖x⁰ − x*‖."""

    def __init__(self, problem: PosedProblem, x_true: Any) -> None:
        self._problem = problem
        self._solution = problem.from_user(x_true)
        self.initial = problem.length(problem.x0 - self._solution)
        # The usual error is found directly, which spares a short run the making of a public `Problem`.
        self._public = None if measures_rse(problem.objective) else replace(problem.public, x=read_only(self._solution))

    def of(self, x: np.ndarray) -> float:
        """Infinite for an x that has overflowed."""
        with np.errstate(all="ignore"):
            if self._public is None:
                return squared_ratio(self._problem.length(x - self._solution), self.initial)
            error = float(self._problem.objective.error(read_only(x), self._public))
        return error if error < math.inf else math.inf


class Measure(ABC):
    """A relative measure of an iterate, with its `targets` from the easiest to the last, which is the `goal`.

    `failure` says why no run can succeed, once an iterate has shown that.
    """

    name: str
    failure = ""

    def __init__(self, problem: PosedProblem, goal: float, easier_targets: Iterable[float]) -> None:
        self.problem = problem
        self.goal = goal
        self.targets = [*sorted({target for target in easier_targets if target > goal}, reverse=True), goal]

    @abstractmethod
    def of(self, x: np.ndarray) -> float:
        """Infinite for an x that has overflowed."""

    @abstractmethod
    def meets(self, value: float, target: float) -> bool: ...

    @abstractmethod
    def second_opinion(self, x: np.ndarray) -> float:
        """Another measure, which may be falling while this one is not; or infinity, if there is none."""

    @abstractmethod
    def describe_success(self, x: np.ndarray) -> str:
        """The message for an x that meets the goal."""


class ErrorMeasure(Measure):
    """For a goal given as `rse`."""

    name = "RSE"

    def __init__(
        self, problem: PosedProblem, error: TrueError, goal: float, easier_targets: Iterable[float] = ()
    ) -> None:
        super().__init__(problem, goal, easier_targets)
        self.error = error

    def of(self, x: np.ndarray) -> float:
        return self.error.of(x)

    def meets(self, value: float, target: float) -> bool:
        return value < target or value == 0

    def second_opinion(self, x: np.ndarray) -> float:
        """A method that descends on the residual, as coordinate descent does, may raise the error for a long while."""
        return self.problem.residual_norm(x)

    def describe_success(self, x: np.ndarray) -> str:
        return f"the RSE is below {self.goal:g}"


class ResidualMeasure(Measure):
    """For a goal given as `rtol`. It is the least `rtol` at which the objective's plain tests would pass."""

    name = "relative residual"

    def __init__(
        self, problem: PosedProblem, error: TrueError | None, goal: Goal, easier_targets: Iterable[float] = ()
    ) -> None:
        self._unit = problem.b_norm or 1.0
        super().__init__(problem, goal.tolerance / self._unit, easier_targets)
        self._tests = goal
        self._error = error

    def of(self, x: np.ndarray) -> float:
        check = self.problem.check(x, self._tests, math.inf)
        self.failure = self.failure or check.failure
        value = check.plain / self._unit
        if not value < math.inf:
            return math.inf
        # At the goal itself the objective's check decides, and not the rounding of this quotient.
        return min(value, self.goal) if check.enough else max(value, math.nextafter(self.goal, math.inf))

    def meets(self, value: float, target: float) -> bool:
        return value <= target

    def second_opinion(self, x: np.ndarray) -> float:
        """A method that descends on the error, as Kaczmarz's does, may raise the residual for a long while."""
        return self._error.of(x) if self._error else math.inf

    def describe_success(self, x: np.ndarray) -> str:
        return self.problem.check(x, self._tests, math.inf).reason
