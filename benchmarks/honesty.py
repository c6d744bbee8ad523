"""Random systems in any units, against an answer in extended arithmetic. `Draw.verdict` says what is false."""

import math
import os
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from unittest import mock

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import iskrylov
from benchmarks.branches import BRANCHES, forced, suited
from benchmarks.common import Watched
from benchmarks.exact import nearest

STORAGES = {"dense": np.array, "sparse": scipy.sparse.csr_array, "operator": aslinearoperator, "disk": Watched}
MARGIN = 100


@dataclass
class Draw:
    """A is a matrix of condition κ, with its rows and columns multiplied by `row_scales` and `units`."""

    seed: int
    branch: str | None = None
    """One that `auto` is to try first."""
    damped: bool = False
    """If so, A and b become the stacked ones once `auto` has had its own."""

    def __post_init__(self) -> None:
        rng = self.rng = np.random.default_rng(self.seed)
        self.storage = rng.choice(list(STORAGES), p=[0.45, 0.35, 0.15, 0.05])
        self.dtype = np.dtype(rng.choice(["float64", "complex128", "float32", "complex64"], p=[0.6, 0.1, 0.25, 0.05]))
        self.eps, self.rtol = (2.0**-52, 1e-8) if self.dtype.char in "dD" else (2.0**-23, 1e-5)
        m, n = (
            rng.permutation([rng.integers(3000, 4000), 30])
            if rng.random() < 0.0002
            else rng.choice([1, 2, 3, 5, 8, 13, 21, 40], 2)
        )
        most = min(m, n, 30)
        if square := self.branch == "sgmres":
            m, n, self.storage = most, most, "sparse"
        k = self.rank = most if rng.random() < 0.6 or square else rng.integers(1, most + 1)
        self.kappa = 10 ** rng.uniform(0, 12 if self.rtol == 1e-8 else 4) if rng.random() < 0.6 else 3.0
        spectra = (
            np.geomspace(1, 1 / self.kappa, k),
            np.where(np.arange(k) < max(1, k - rng.integers(1, 4)), 1, 1 / self.kappa),
        )
        U, V = (np.linalg.qr(self._gaussian(size, k))[0] for size in (m, n))
        self.skeleton = tuple(scipy.linalg.qr(side.T, mode="r", pivoting=True)[1][:k] for side in (U, V))
        self.row_scales, self.units = self._scales(m), self._scales(n)
        core = suited(U * spectra[rng.integers(2)] @ V.conj().T, self.branch)
        self.A = (self.row_scales[:, None] * core * self.units).astype(self.dtype)
        self.planted = self._gaussian(n) / self.units
        b = self.A.astype(U.dtype) @ self.planted
        self.noise = rng.choice([0, 0, 1e-3, 1])
        self.b = (b + self.noise * self.row_scales * self._gaussian(m) * np.sqrt(k / m)).astype(self.dtype)
        self.x0 = (self._gaussian(n) / self.units * (rng.random() < 0.2)).astype(self.dtype)
        self.as_if_large = rng.random() < 0.4
        """Extended arithmetic is slow on large systems, so small ones stand in, with the short cut to QR closed."""
        self.call = iskrylov.lstsq if rng.random() < (0.7 if self.noise else 0.2) else iskrylov.solve
        self.given, self.options, self.reached = (self.A, self.b), {}, False
        if self.damped:
            damp = self.dtype.type(np.linalg.norm(self.A.astype(U.dtype)) * self.eps ** rng.uniform(0, 0.7)).real
            self.A, self.b = np.r_[self.A, damp * np.eye(n, dtype=self.dtype)], np.r_[self.b, damp * self.x0]
            self.call, self.options, self.noise = iskrylov.lstsq, {"damp": float(damp)}, self.noise or math.nan
            self.skeleton = np.arange(m, m + n), np.arange(n)

    def __str__(self) -> str:
        spreads = f"rows {np.ptp(np.log10(self.row_scales)):.0f}, columns {np.ptp(np.log10(self.units)):.0f} decades"
        kind = f"{self.call.__name__} {self.storage} {self.dtype} {self.A.shape}, rank {self.rank}, κ {self.kappa:.0e}"
        return (
            f"seed {self.seed}: {kind}, {spreads}, noise {self.noise}{', x0' * bool(self.x0.any())}"
            + ", as if large" * self.as_if_large
            + f", {self.branch} first" * self.reached
            + f", {self.options}" * self.damped
        )

    @cached_property
    def result(self) -> iskrylov.Result:
        closed = mock.patch("iskrylov.matrices.base._SMALL_FLOPS", 0) if self.as_if_large else nullcontext()
        with warnings.catch_warnings(), forced(self.branch) if self.branch else closed as reached:
            warnings.simplefilter("error")
            A, b = self.given
            result = self.call(STORAGES[self.storage](A), b, self.x0, rng=self.seed, **self.options)
        self.reached = bool(self.branch and reached)
        return result

    @cached_property
    def truth(self) -> np.ndarray:
        return nearest(self.A, self.b, self.x0, *self.skeleton)

    def uncertainty(self, change: float) -> np.ndarray:
        """How far x* moves when each entry of A and b does by this share: as it is, and in the core's units."""
        moves = []
        for _ in range(3):
            A, b = (array * (1 + change * self.rng.choice([-1.0, 1.0], array.shape)) for array in (self.A, self.b))
            moves.append(self.lengths(nearest(A, b, self.x0, *self.skeleton) - self.truth))
        return np.max(moves, axis=0) + change * (self.lengths(self.truth) + self.lengths(self.x0))

    def lengths(self, v: np.ndarray) -> np.ndarray:
        v = v.astype(np.result_type(v, float))
        return np.array([scipy.linalg.norm(v), scipy.linalg.norm(self.units * v)])

    def verdict(self) -> str:
        """ "right", "gave up", or what is false."""
        result = self.result
        if result.status == "inconsistent" and (not self.noise or self.rank == len(self.b)):
            return "false inconsistent"
        if result.status not in ("converged", "inconsistent"):
            return "gave up"
        if result.converged and not self._meets_the_tolerance(result.x):
            return "false converged: the tolerance is not met"
        errors = self.lengths(result.x - self.truth)
        change = self.eps if self.storage in ("dense", "sparse") else MARGIN * self.rtol
        if self.damped:  # The damping fixes the units of x, and five digits are promised.
            errors[1], change = 0, max(change, 1e-5 / MARGIN)
        if (errors > MARGIN * change * self.lengths(self.truth)).any() and (
            errors > MARGIN * self.uncertainty(change)
        ).any():
            return f"false {result.status}: x is too far"
        if not self.noise and self.rank == len(self.x0):
            errors = np.minimum(errors, self.lengths(result.x - self.planted))
        if (
            errors[0] > MARGIN * max(result.error_estimate, self.eps * self.lengths(self.truth)[0])
            and result.error_estimate >= 0
            # Under light damping, we take A's rank as it was meant, where the truth takes A as it was rounded.
            and not (self.damped and errors[0] < 10 * self.uncertainty(self.eps)[0])
        ):
            return "false error_estimate"
        return "right"

    def _meets_the_tolerance(self, x: np.ndarray) -> bool:
        A, b, x = (array.astype(np.clongdouble) for array in (self.A, self.b, x))
        r, rounding = b - A @ x, 2.0**-52 * (abs(A) @ abs(x) + abs(b))
        size, frobenius, slack = (np.sqrt(np.sum(abs(v) ** 2)) for v in (r, A, rounding))
        # An operator's ‖A‖_F is an estimate.
        slope = self.rtol * frobenius * (4 if self.storage == "operator" else 1)
        flat = (
            self.call is iskrylov.lstsq and np.sqrt(np.sum(abs(r.conj() @ A) ** 2)) <= slope * size + frobenius * slack
        )
        return bool(flat or size <= self.rtol * np.sqrt(np.sum(abs(b) ** 2)) + slack)

    def _gaussian(self, *shape: int) -> np.ndarray:
        real = self.rng.standard_normal(shape)
        return real + 1j * self.rng.standard_normal(shape) if self.dtype.kind == "c" else real

    def _scales(self, count: int) -> np.ndarray:
        """None, a continuum, or a few outliers."""
        rng, kind = self.rng, self.rng.integers(4)
        exponents = rng.uniform(-1, 1, count) * rng.choice([2, 6, 12])
        return 10 ** (exponents * (0 if kind < 2 else 1 if kind == 2 else rng.random(count) < 0.2))


def _judged(seed: int) -> tuple[Any, ...]:
    draw = Draw(seed, [*BRANCHES, None, None][seed % (len(BRANCHES) + 2)], damped=seed % 7 == 0)
    try:
        verdict = draw.verdict()
    except Exception as error:
        return f"false: it raised {error!r}", draw.branch, str(draw)
    if verdict == "gave up":
        at_rounding = (draw.lengths(draw.result.x - draw.truth) <= MARGIN * draw.uncertainty(draw.eps)).all()
        verdict += ", though x is right to rounding" if at_rounding else ""
    return verdict, draw.branch if draw.reached else "as planned", str(draw)


def honesty() -> None:
    """auto on ISKRYLOV_DRAWS random systems, 10000 by default."""
    draws, counts, totals = int(os.environ.get("ISKRYLOV_DRAWS", 10_000)), Counter(), Counter()
    with ProcessPoolExecutor() as pool:
        for verdict, branch, description in pool.map(_judged, range(draws), chunksize=50):
            counts[branch, verdict] += 1
            totals[branch] += 1
            if verdict.startswith("false"):
                print(f"{verdict}; {description}", flush=True)
    for (branch, verdict), count in sorted(counts.items()):
        print(f"{branch:22}{verdict:42}{count:7}{count / totals[branch]:8.2%}")
    assert set(BRANCHES) <= set(totals), "some branch was never reached"
