"""Timing, and the systems that several benchmarks use."""

import math
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

import iskrylov
from iskrylov.harness.study import load_study
from iskrylov.problems.catalogue import catalogue


def best_times(*calls: Callable[[], Any], budget: float = 0.6, least: int = 3) -> list[float]:
    """The least time of each call. After a warm-up they take turns, so that noise falls on all alike."""
    for call in calls:
        call()
    best, began, rounds = [math.inf] * len(calls), time.perf_counter(), 0
    while rounds < least or time.perf_counter() - began < budget:
        for k, call in enumerate(calls):
            # A short call runs a few times in its turn, so that it does not pay for its rival's use of the cache.
            for _ in range(3 if best[k] < 0.03 else 1):
                start = time.perf_counter()
                call()
                best[k] = min(best[k], time.perf_counter() - start)
        rounds += 1
    return best


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def consistent(A: Any) -> np.ndarray:
    return A @ np.random.default_rng(1).standard_normal(A.shape[1]).astype(A.dtype)


def named(name: str) -> iskrylov.Problem:
    return catalogue(np.random.default_rng(0), matrix=name)


def table1() -> Iterator[tuple[str, Any]]:
    for problem in load_study("table1").problems:
        yield problem.label, named(problem.label).A


def all_named() -> Iterator[tuple[str, Any]]:
    yield from table1()
    yield from ((name, named(name).A) for name in ("a9a", "cod-rna"))


def peak_memory(call: Callable[[], Any]) -> tuple[Any, int]:
    """What a call returns, and the most bytes that it held. Kernels allocate nothing, so Python sees them all."""
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


class Watched:
    """An array that slices by rows, as one on disk does, and remembers how many were read each time."""

    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype
        self.reads: list[int] = []

    def __getitem__(self, rows: slice) -> np.ndarray:
        assert isinstance(rows, slice) and rows.step is None
        block = self._array[rows]
        self.reads.append(len(block))
        return block

    @property
    def passes(self) -> float:
        return sum(self.reads) / self.shape[0]


def step_seconds(A: Any, steps: int, *variants: dict[str, Any]) -> list[float]:
    """For each variant of `solve`'s options, the cost of one iteration with set-up taken out."""
    b = consistent(A)

    def run(options: dict[str, Any], maxiter: int) -> Callable[[], None]:
        def call() -> None:
            result = iskrylov.solve(A, b, rng=0, maxiter=maxiter, rse=0, x_true=np.ones(A.shape[1]), **options)
            assert result.iterations == maxiter, "the run converged, so its steps were not all alike"

        return call

    times = best_times(*(run(options, count) for options in variants for count in (steps // 4, steps)))
    return [(long - short) / (steps - steps // 4) for short, long in zip(times[::2], times[1::2], strict=True)]
