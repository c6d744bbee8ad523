"""Stand-ins for `iskrylov.State` on a small system, which let a rule run with a scripted generator."""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from iskrylov.errors import NotApplicable
from iskrylov.family.state import EMPTY_NORM
from iskrylov.verify.surds import Surd
from iskrylov.verify.system import System


class FloatState:
    """For a system in floats."""

    def __init__(self, system: System, x: np.ndarray, rng: Any, iteration: int) -> None:
        self.rng = rng
        self._iteration = iteration
        self._system = system
        self._x = x
        self._norms2 = (system.A * system.A).sum(axis=1)

    @property
    def iteration(self) -> int:
        return self._iteration

    @cached_property
    def x(self) -> np.ndarray:
        return self._shown(self._x)

    @cached_property
    def residual(self) -> np.ndarray:
        return self._shown(np.where(self._norms2 > 0, self._system.b - self._system.A @ self._x, 0))

    @cached_property
    def row_norms(self) -> np.ndarray:
        return np.where(self._norms2 > 0, np.sqrt(self._norms2), EMPTY_NORM)

    def residual_of(self, rows: Any) -> Any:
        return self.residual[np.asarray(rows, int)[()]]

    def random_row(self) -> int:
        return self.rng.choice(len(self._norms2), p=self._chances)

    @cached_property
    def _chances(self) -> np.ndarray:
        return self._norms2 / self._norms2.sum()

    def _shown(self, vector: np.ndarray) -> np.ndarray:
        return vector


class ExactState(FloatState):
    """For a system in Fractions. It shows numbers that stay exact under arithmetic and roots."""

    @cached_property
    def row_norms(self) -> np.ndarray:
        return np.array([Surd(norm2) if norm2 else Surd.of(EMPTY_NORM) for norm2 in self._norms2])

    def _shown(self, vector: np.ndarray) -> np.ndarray:
        return np.array([Surd.of(entry) for entry in vector])


class StateWithoutHistory(ExactState):
    """It refuses to show anything that changes in the course of a run."""

    @property
    def iteration(self) -> NoReturn:
        raise NotApplicable("the rule reads state.iteration, so its draws are not independent and alike")

    def _shown(self, vector: np.ndarray) -> NoReturn:
        raise NotApplicable("the rule reads the iterate or its residual, so its steps are not linear in the error")
