"""The guarantees on stopping, measured on the 13 named matrices."""

import _thread
import math
import threading
import time
from collections import Counter
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import iskrylov
from benchmarks.common import all_named, consistent, table1
from iskrylov.problems.spectral import geometric, synthetic
from iskrylov.problems.structured import sparse_random
from iskrylov.solving.supervisor import Supervisor

MOST_PASSES = 20_000


def minimum_norm_solutions(A: Any, count: int) -> np.ndarray:
    """Random vectors, projected onto the row space."""
    _, sigma, basis = np.linalg.svd(A.toarray(), full_matrices=False)
    basis = basis[sigma > 1e-11 * sigma[0]]
    return np.random.default_rng(0).standard_normal((count, A.shape[1])) @ basis.T @ basis


def stability() -> None:
    """IS-Krylov with rtol = 0, ℓ in {1, 2, 50, ∞} and 5 seeds, for up to 20000 passes or 3 million iterations."""
    for name, A in all_named():
        statuses, stagnated, worst = Counter(), 0.0, 0.0
        maxiter = min(MOST_PASSES * A.shape[0] // 30, 3_000_000)
        for memory, (seed, x) in product((1, 2, 50, math.inf), enumerate(minimum_norm_solutions(A, 5))):
            result = iskrylov.solve(A, A @ x, method="is-krylov", memory=memory, rtol=0, maxiter=maxiter, rng=seed)
            rse = (np.linalg.norm(result.x - x) / np.linalg.norm(x)) ** 2
            statuses[str(result.status)] += 1
            worst, stagnated = max(worst, rse), max(stagnated, rse * (result.status == "stagnated"))
        print(f"{name:14}worst RSE {worst:.0e}, when stagnated {stagnated:.0e}  {dict(statuses)}", flush=True)


def error_estimate() -> None:
    """The estimated error over the true one, on the matrices of Table 1 at rtol 1e-4 and 1e-8, with 3 seeds."""
    systems = [(A, minimum_norm_solutions(A, 3)) for _, A in table1()]
    for method in ("is-krylov", "scgp", "cgne", "lsqr-compiled", "auto"):
        ratios = []
        for (A, solutions), rtol, seed in product(systems, (1e-4, 1e-8), range(3)):
            result = iskrylov.solve(A, A @ solutions[seed], method=method, rtol=rtol, rng=seed)
            error = np.linalg.norm(result.x - solutions[seed])
            # An error at the level of rounding is the reference's as much as the solver's.
            if result.converged and error > 1e-12 * np.linalg.norm(solutions[seed]):
                ratios.append(result.error_estimate / error)
        least, low, median, high, most = np.nanquantile(ratios, [0, 0.1, 0.5, 0.9, 1])
        spread = f"median {median:.2g}, 80% within {low:.2g} to {high:.2g}, all within {least:.2g} to {most:.2g}"
        print(f"{method:14}{spread}; none given in {np.isnan(ratios).sum()} of {len(ratios)} runs", flush=True)


def checks() -> None:
    """The share of the time that stopping takes, in the runs on Table 1 that make over 200 passes."""
    review, spent = Supervisor._review, [0.0]

    def timed(*arguments: object) -> object:
        began = time.perf_counter()
        outcome = review(*arguments)
        spent[0] += time.perf_counter() - began
        return outcome

    Supervisor._review = timed
    try:
        for (name, A), method in product(table1(), ("rabk", "is-krylov")):
            for _ in range(2):
                spent[0] = 0.0
                result = iskrylov.solve(A, consistent(A), method=method, rng=0)
            if result.passes > 200:
                print(f"{name:14}{method:10}{result.passes:7.0f} passes {spent[0] / result.seconds:6.1%}")
    finally:
        Supervisor._review = review


def interrupt() -> None:
    """The longest wait for Ctrl-C, over four moments in a long solve."""
    rng = np.random.default_rng(0)
    matrices = {
        "dense 6000×3000": geometric(rng, m=6000, n=3000, kappa=1e8).A,
        "dense 100000×500": np.tile(synthetic(rng, m=1000, n=500, kappa=1e3).A, (100, 1)),
        "sparse 500000×500000": sparse_random(rng, m=500_000, n=500_000).A,
    }
    for (name, A), method in product(matrices.items(), ("auto", "is-krylov", "rk", "lsqr-compiled")):
        solve, waits = partial(iskrylov.solve, A, consistent(A), method=method, rtol=0, rng=0), []
        solve(maxiter=2)
        for delay in (0.05, 0.3, 0.9, 2.0):
            timer, began = threading.Timer(delay, _thread.interrupt_main), time.perf_counter()
            try:
                timer.start()
                while True:
                    solve()
            except KeyboardInterrupt:
                waits.append(time.perf_counter() - began - delay)
        print(f"{name:22}{method:15}{max(waits):.2f} s", flush=True)
