"""Whole calls: set-up, time, memory, iteration counts and import."""

import tracemalloc
from functools import partial

import numpy as np

import iskrylov

from .rivals import METHODS
from .systems import Timed, matrix

SYSTEMS = {
    "small": ("sparse", 1000, 100),
    "tall sparse": ("sparse", 50_000, 500),
    "ten times taller": ("sparse", 500_000, 500),
    "wide sparse": ("sparse", 2000, 5000),
    "tall dense": ("dense", 40_000, 300, 20),
}
COUNTED = ["rk", "rabk", "scgp", "cgne", "is-krylov", "rim-as", "gearhart-koshy", "rcd-krylov", "lsqr", "lsmr"]
COUNTED += ["lsqr-compiled", "lsqr-scaled", "cgmn", "sketch-precondition", *METHODS]


class Preparation(Timed):
    params, param_names = (["partition", "sweep", "block-projection"],), ("sketch",)

    def setup(self, sketch: str) -> None:
        self.prepare(matrix(*SYSTEMS["tall sparse"]), method="is-krylov", sketch=sketch, maxiter=1)

    def time_first_iteration(self, sketch: str) -> None:
        self.solve()


class Auto(Timed):
    params, param_names = (list(SYSTEMS),), ("system",)

    def setup(self, system: str) -> None:
        self.prepare(matrix(*SYSTEMS[system]), rtol=1e-10)

    def time_solve(self, system: str) -> None:
        self.solve()

    def track_peak_extra_memory(self, system: str) -> int:
        tracemalloc.start()
        self.solve()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    track_peak_extra_memory.unit = "bytes"


class LeastSquares(Timed):
    params, param_names = (["tall sparse", "tall dense"], ["plain", "damped", "10 columns"]), ("system", "kind")

    def setup(self, system: str, kind: str) -> None:
        A = matrix(*SYSTEMS[system])
        b = np.random.default_rng(1).standard_normal((A.shape[0], 10 if kind == "10 columns" else 1))
        self.solve = partial(iskrylov.lstsq, A, b, rtol=1e-10, rng=0, **({"damp": 0.1} if kind == "damped" else {}))
        self.solve()

    def time_lstsq(self, system: str, kind: str) -> None:
        self.solve()


class Counts(Timed):
    params, param_names = (COUNTED,), ("method",)

    def setup(self, method: str) -> None:
        self.prepare(matrix("sparse", 3000, 500, spread=10), method=method, maxiter=10**6)

    def track_iterations(self, method: str) -> int:
        return max(1, self.solve().iterations)

    track_iterations.unit = "iterations"


class NewProcess(Timed):
    repeat = 3

    def setup(self) -> None:
        self.prepare(matrix("dense", 2, 2))

    def timeraw_import(self) -> str:
        return "import iskrylov"

    def timeraw_first_solve(self) -> str:
        return "import iskrylov; iskrylov.solve([[2.0, 1], [1, 3]], [1, 2])"
