"""`auto` on positive definite systems, against LAPACK and SciPy."""

from collections.abc import Callable
from functools import partial
from time import perf_counter, sleep
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

import iskrylov
from iskrylov.problems.definite import kernel, poisson

KERNELS = [(n, 8, width, ridge) for n in (500, 3000, 6000, 12_000) for width, ridge in ((3, 1e-3), (1, 1e-3))]
KERNELS += [(12_000, 8, 2, 0.1), (12_000, 3, 1, 2e-4), (12_000, 6, 2, 1e-3), (12_000, 12, 4, 1e-2)]
GRIDS = [(2, 30), (2, 100), (2, 300), (2, 600), (3, 10), (3, 25), (3, 60)]


def seconds(call: Callable[[], Any]) -> float:
    """The best of as many calls as fit in half a second. The pause lets the last library's threads go to sleep."""
    sleep(0.2)
    times = []
    while sum(times) < 0.5:
        began = perf_counter()
        call()
        times.append(perf_counter() - began)
    return min(times)


def compare(label: str, A: Any, *peers: Callable[[Any, np.ndarray], Any]) -> None:
    b = np.random.default_rng(1).standard_normal(A.shape[0])
    ours = partial(iskrylov.solve, A, b, objective="positive-definite", rtol=1e-8, rng=0)
    result = ours()
    speed = min(seconds(partial(peer, A, b)) for peer in peers) / seconds(ours)
    print(f"  {label:52} {speed:5.2f}×  {result.status}, {result.iterations} iterations, {' → '.join(result.stages)}")


def kernels() -> None:
    """Dense Gaussian kernels with a random b at 1e-8: the speed over LAPACK's Cholesky."""

    def lapack(A: np.ndarray, b: np.ndarray) -> np.ndarray:
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(A.T, True, check_finite=False), b, check_finite=False)

    for n, dimensions, width, ridge in KERNELS:
        A = kernel(np.random.default_rng(n), n=n, dimensions=dimensions, width=width, ridge=ridge).A
        compare(f"n = {n}, {dimensions} dimensions, width {width}, ridge {ridge}", A, lapack)


def grids() -> None:
    """Poisson problems with a random b at 1e-8: the speed over the better of SciPy's cg and spsolve."""
    cg, direct = (
        partial(scipy.sparse.linalg.cg, rtol=1e-8),
        partial(scipy.sparse.linalg.spsolve, permc_spec="MMD_AT_PLUS_A"),
    )
    for dimensions, size in GRIDS:
        A = poisson(np.random.default_rng(0), size=size, dimensions=dimensions).A
        # In three dimensions the factor of a large grid takes minutes, and cannot be the better.
        compare(f"{size} points in each of {dimensions} dimensions", A, cg, *[direct] * (dimensions == 2 or size < 30))
