"""What an outsider's method pays for being outside."""

from collections import deque
from functools import partial
from itertools import islice

import numpy as np

import iskrylov
from asv_benchmarks.outsiders import Draws, ways
from benchmarks.common import best_times


def outsiders() -> None:
    """Randomized Kaczmarz on a dense 2000×100 system: a whole run's `seconds` over its iterations, and over rk's."""
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((2000, 100)), rng.standard_normal(100)
    (drawing,) = best_times(lambda: deque(islice(Draws().draws(A, rng), 4000), 0))
    print(f"the generator of draws takes {drawing / 4000 * 1e6:.2f} µs by itself, which is taken off below")
    for goal, stop in {"rtol = 1e-8": {}, "RSE < 1e-12": {"x_true": x, "rse": 1e-12}}.items():
        calls = {way: partial(iskrylov.solve, A, A @ x, rng=0, **stop, **how) for way, how in ways().items()}
        runs = zip(*([call() for call in calls.values()] for _ in range(200)), strict=True)
        best = {way: min(results, key=lambda result: result.seconds) for way, results in zip(calls, runs, strict=True)}
        costs = {way: result.seconds / result.iterations for way, result in best.items()}
        costs["draws"] -= drawing / 4000
        for way, cost in costs.items():
            counts = f"{best[way].iterations:6} iterations{best[way].passes:6.2f} passes"
            print(f"{goal:13}{way:10}{counts}{cost * 1e6:7.2f} µs{cost / costs['rk']:6.2f}×")
    print(f"stride, when held to single steps: {calls['stride'](callback=len).iterations} iterations")
