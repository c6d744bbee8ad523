"""The small systems on which a plugin is tried."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from iskrylov.api.call import make_call
from iskrylov.api.dispatch import run_call
from iskrylov.core.problem import Problem
from iskrylov.core.result import Result
from iskrylov.objectives.nearest import Nearest

_SHAPES_AND_RANKS = [
    (1, 1, 1),
    (2, 2, 2),
    (3, 1, 1),
    (1, 3, 1),
    (3, 2, 2),
    (2, 3, 2),
    (3, 3, 2),
    (5, 3, 2),
    (6, 6, 6),
    (12, 5, 5),
    (5, 12, 4),
]
_LEAST_SINGULAR_VALUE = 0.15
"""Over the greatest, so that the slowest sound method still converges soon."""


@dataclass(frozen=True)
class Case:
    """A consistent system, whose solution nearest to x₀ is wanted; or one of an objective's examples."""

    A: np.ndarray
    b: np.ndarray
    x0: np.ndarray
    sparse: bool = False
    example: Problem | None = None
    """With its objective, and that objective's solution as its x."""

    @property
    def solution(self) -> Any:
        if self.example:
            return self.example.x
        return self.x0 + np.linalg.pinv(self.A, 1e-10) @ (self.b - self.A @ self.x0)

    def error(self, x: np.ndarray) -> float:
        """The distance from the solution, as the objective sees it; or zero, if no solution is known."""
        if self.solution is None:
            return 0.0
        if self.example:
            return self.example.objective.error(x, self.example) ** 0.5
        return float(np.linalg.norm(x - self.solution))

    def solve(self, A: Any, b: np.ndarray, x0: np.ndarray, method: Any, options: Any, **arguments: Any) -> Result:
        """From the seed 0."""
        objective = self.example.objective if self.example else Nearest()
        data = self.example.data if self.example else None
        call = make_call(method, options, objective, {"rng": 0, **arguments}, data)
        return run_call(call, A, b, x0, None)

    def matrix(self) -> Any:
        """A fresh copy of A, in this case's storage."""
        return scipy.sparse.csr_array(self.A) if self.sparse else self.A.copy()

    def __str__(self) -> str:
        storage = " as CSR" if self.sparse else ""
        return f"A = {_as_list(self.A)}{storage}\nb = {_as_list(self.b)}\nx0 = {_as_list(self.x0)}\nrng = 0"


def _as_list(array: np.ndarray) -> Any:
    is_whole = (array == np.floor(array.real)).all()
    return array.astype(int).tolist() if is_whole else array.tolist()


def consistent_cases() -> Iterator[Case]:
    """The smallest come first, so that a failure is shown on the simplest system that has it."""
    rng = np.random.default_rng(0)
    for m, n, rank in _SHAPES_AND_RANKS:
        A, x = _well_conditioned_system(m, n, rank, rng)
        b = A @ x
        elsewhere = (x + rng.integers(1, 4, n)).astype(float)
        yield Case(A, b, np.zeros(n))
        yield Case(A, b, elsewhere)
        yield Case(A, b, np.zeros(n), sparse=True)
        if (m, n) == (3, 2):
            with_empty_row = np.insert(A, 1, 0, axis=0)
            yield Case(with_empty_row, with_empty_row @ x, np.zeros(n))


def _well_conditioned_system(m: int, n: int, rank: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A and x of small whole numbers, with no empty row, and with Ax ≠ 0."""
    while True:
        A = (rng.integers(-2, 3, (m, rank)) @ rng.integers(-2, 3, (rank, n))).astype(float)
        if rank == min(m, n):
            A += 5 * np.eye(m, n)
        x = rng.integers(-4, 5, n)
        sigma = np.linalg.svd(A, compute_uv=False)
        if sigma[rank - 1] > _LEAST_SINGULAR_VALUE * sigma[0] and A.any(axis=1).all() and (A @ x).any():
            return A, x


def example_cases(objective: Any) -> Iterator[Case]:
    """Those that the objective's `examples` gives."""
    for given in objective.examples(np.random.default_rng(0)):
        A = np.asarray(given.A)
        b = np.asarray(given.b)
        if given.x0 is not None:
            x0 = np.asarray(given.x0)
        elif given.x is not None:
            x0 = np.zeros(np.shape(given.x))
        else:
            x0 = np.zeros((A.shape[1], *b.shape[1:]))
        example = replace(given, A=A, b=b, x0=x0, objective=objective)
        yield Case(A, b, x0, example=replace(example, x=objective.solution(example)))
