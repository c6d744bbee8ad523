"""Seeded systems, and the settings that the benchmarks share."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

import iskrylov


class Timed:
    """A subclass's `setup` calls `prepare`, which also compiles."""

    version = "1"
    runs_iskrylov = True
    rounds, repeat, warmup_time = 2, (5, 20, 0.5), 0

    def prepare(self, A: Any, **options: Any) -> None:
        self.x = np.random.default_rng(1).standard_normal(A.shape[1])
        self.solve = partial(iskrylov.solve, A, A @ self.x, rng=0, **options)
        self.solve()


def matrix(storage: str, m: int, n: int, spread: float = 1.0) -> Any:
    """Gaussian entries, eight to a row if sparse. Column sizes fall by `spread`, which sets the difficulty."""
    rng, sizes = np.random.default_rng(0), np.geomspace(1, 1 / spread, n)
    if storage == "dense":
        return rng.standard_normal((m, n)) * sizes
    columns = rng.integers(n, size=8 * m)
    A = scipy.sparse.csr_array((rng.standard_normal(8 * m) * sizes[columns], columns, 8 * np.arange(m + 1)), (m, n))
    A.sum_duplicates()
    return A
