"""That the field's other methods are not made slow."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from pyamg.relaxation.relaxation import gauss_seidel_ne

import iskrylov
from asv_benchmarks.systems import matrix
from benchmarks.common import best_times, consistent


def greedy() -> None:
    """Dense 4000×1000: a whole run's time over its iterations, as a share of `A @ x`."""
    A = matrix("dense", 4000, 1000)
    b, x = consistent(A), np.ones(1000)
    for method in ("grk", "motzkin"):
        run = partial(iskrylov.solve, A, b, method=method, rng=0)
        (seconds, product), iterations = best_times(run, partial(A.dot, x)), run().iterations
        each = seconds / iterations
        print(f"{method:8}{iterations:6} iterations of {each * 1e6:5.1f} µs: {each / product:.3f} of a product")


def cyclic() -> None:
    """`kaczmarz` over pyamg's sweep, which needs a square A: whole calls, and each further sweep."""
    for n, per_row in ((2000, 8), (100_000, 5), (100_000, 30), (1_000_000, 8)):
        A = scipy.sparse.random_array((n, n), density=per_row / n, rng=0, format="csr") + scipy.sparse.eye_array(n)
        b = consistent(A)

        def pyamg(A: Any, b: np.ndarray, sweeps: int) -> None:
            gauss_seidel_ne(A, np.zeros(len(b)), b, sweeps)

        calls = [partial(iskrylov.solve, A, b, method="kaczmarz", maxiter=sweeps * n, rtol=0) for sweeps in (10, 60)]
        ours, ours_long, theirs, theirs_long = best_times(
            *calls, *(partial(pyamg, A, b, k) for k in (10, 60)), budget=2
        )
        whole = f"{ours / theirs:.2f}× for 10 sweeps, {ours_long / theirs_long:.2f}× for 60"
        print(
            f"n = {n:7}, {per_row + 1:2} to a row: {whole}, {(ours_long - ours) / (theirs_long - theirs):.2f}× a sweep"
        )
