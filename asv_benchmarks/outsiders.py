"""Randomized Kaczmarz as an outsider would write it, in three ways, beside our own."""

from collections.abc import Iterator
from typing import Any

import numba
import numpy as np

import iskrylov

from .systems import Timed, matrix


def by_norm(state: Any) -> int:
    return state.random_row()


@numba.njit(fastmath=True)
def _project(
    A: np.ndarray, b: np.ndarray, x: np.ndarray, norms2: np.ndarray, totals: np.ndarray, draws: np.ndarray
) -> None:
    for draw in draws:
        i = np.searchsorted(totals, draw * totals[-1])
        r = b[i]
        for j in range(len(x)):
            r -= A[i, j] * x[j]
        r /= norms2[i]
        for j in range(len(x)):
            x[j] += r * A[i, j]


def strided(task: Any) -> Iterator[Any]:
    A, x = task.A, task.x0
    norms2 = np.einsum("ij,ij->i", A, A)
    totals = np.cumsum(norms2)
    while True:
        count = task.stride
        _project(A, task.b, x, norms2, totals, task.rng.random(count))
        yield iskrylov.Step(x, count / len(A), count)


class Draws(iskrylov.Sketch):
    def draws(self, A: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        totals = np.cumsum(np.einsum("ij,ij->i", A, A))
        while True:
            yield from np.searchsorted(totals, rng.random((500, 1)) * totals[-1])


def ways() -> dict[str, dict[str, Any]]:
    """The options of `solve` for each."""
    at_memory_one = {"method": "is-krylov", "memory": 1}
    return {
        "rk": {"method": "rk"},
        "row_rule": {**at_memory_one, "sketch": iskrylov.row_rule(by_norm)},
        "stride": {"method": strided},
        "draws": {**at_memory_one, "sketch": Draws()},
    }


class Kaczmarz(Timed):
    params, param_names = (["rk", "row_rule", "stride", "draws"],), ("written as",)

    def setup(self, way: str) -> None:
        if not hasattr(iskrylov, "row_rule"):
            raise NotImplementedError  # asv skips a commit that is too old.
        self.prepare(matrix("dense", 2000, 100, spread=1e3), maxiter=20_000, rse=0, x_true=np.ones(100), **ways()[way])
        assert self.solve().iterations == 20_000

    def time_20000_iterations(self, way: str) -> None:
        self.solve()
