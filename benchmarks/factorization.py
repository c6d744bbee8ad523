"""The sparse factorization by itself: against CHOLMOD, and on banded systems against every other way."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import cvxopt
import cvxopt.cholmod
import numpy as np
import scipy.linalg
import scipy.sparse

import iskrylov
from asv_benchmarks.peers import lower_triangle_for_cvxopt
from asv_benchmarks.sparse_corpus import UNSEEN, system
from benchmarks.against_peers import require_a_fair_blas
from benchmarks.common import best_times, geometric_mean
from iskrylov.problems.applications import smoothing

_WARM_UP_SIZE = 24
_BYTES_PER_KILOBYTE = 1024
_SMALLER = {"random field, 3D": 28, "small world": 100_000}
"""At their full sizes, CHOLMOD takes too long on these."""


def ours(A: Any, b: np.ndarray) -> Callable[[], Any]:
    return partial(iskrylov.solve, A, b, objective="positive-definite", method="cholesky", rtol=1e-6)


def cholmod(A: Any, b: np.ndarray) -> Callable[[], Any]:
    lower = lower_triangle_for_cvxopt(A)
    return lambda: cvxopt.cholmod.linsolve(lower, cvxopt.matrix(b))


def _resident_bytes(field: str) -> int:
    lines = Path("/proc/self/status").read_text("utf-8").splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * _BYTES_PER_KILOBYTE


def _growth_in_memory(solver: Callable[..., Any], A: Any, b: np.ndarray) -> int:
    """CHOLMOD's arrays are not Python's, so this reads Linux's mark of the most memory that the process has held."""
    for label in "elasticity, 2D", "Poisson, 3D":
        solver(*system(label, _WARM_UP_SIZE)[1:3])()
    call = solver(A, b)
    Path("/proc/self/clear_refs").write_text("5", "utf-8")  # This resets the mark.
    before = _resident_bytes("VmRSS")
    call()
    return _resident_bytes("VmHWM") - before


def peak_memory_in_a_new_process(solver: Callable[..., Any], A: Any, b: np.ndarray) -> int:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_growth_in_memory, solver, A, b).result()


def against_cholmod() -> None:
    """The whole call of `cholesky`, with its checks, over CHOLMOD's: the time and the peak of extra memory."""
    require_a_fair_blas()
    times = []
    memories = []
    for label, kind in UNSEEN.items():
        if kind.damp is not None:
            continue
        _, A, b, _ = system(label, _SMALLER.get(label))
        own_seconds, their_seconds = best_times(ours(A, b), cholmod(A, b), least=3)
        own_bytes, their_bytes = (peak_memory_in_a_new_process(solver, A, b) for solver in (ours, cholmod))
        times.append(own_seconds / their_seconds)
        memories.append(own_bytes / their_bytes)
        print(
            f"  {label:24}{own_seconds:7.3f} s{times[-1]:6.2f}{own_bytes / 1e6:8.0f} MB{memories[-1]:6.2f}", flush=True
        )
    for name, ratios in ("time", times), ("memory", memories):
        print(
            f"{name}: {geometric_mean(ratios):.2f} times CHOLMOD's in the geometric mean, and at most {max(ratios):.2f}"
        )


def by_banded_cholesky(A: Any, b: np.ndarray, damp: float) -> np.ndarray:
    """An expert's few lines, who knows that AᵀA is banded."""
    lower = scipy.sparse.tril(A.T.tocsr() @ A, format="dia")
    band = np.zeros((1 - lower.offsets.min(), A.shape[1]))
    band[-lower.offsets] = lower.data
    band[0] += damp**2
    return scipy.linalg.solveh_banded(band, b @ A, lower=True, overwrite_ab=True, check_finite=False)


def banded() -> None:
    """auto's regret on banded least squares: its time over the best of sparse-cholesky, LSQR and LAPACK."""
    cases = []
    for n in 3000, 30_000, 300_000:
        _, A, b, _ = system("blur, 1D", n)
        cases += [("blur", A, b, damp) for damp in (0.01, 0.3)]
        problem = smoothing(np.random.default_rng(0), n=n)
        cases.append(("smoothing", problem.A, problem.b, 0.0))

    regrets = []
    for name, A, b, damp in cases:
        call = partial(iskrylov.lstsq, A, b, damp=damp, rtol=1e-10, rng=0)
        rivals = {"sparse-cholesky": partial(call, method="sparse-cholesky")}
        rivals["LAPACK"] = partial(by_banded_cholesky, A, b, damp)
        if call(method="lsqr-compiled", maxiter=100).converged:
            rivals["LSQR"] = partial(call, method="lsqr-compiled")
        own_seconds, *others = best_times(call, *rivals.values())
        least, best = min(zip(others, rivals, strict=True))
        regrets.append(max(1, own_seconds / least))
        label = f"{name}, n = {A.shape[1]}, damp {damp}"
        print(f"  {label:34}{own_seconds:7.4f} s{own_seconds / least:6.2f} times {best:16}{' → '.join(call().stages)}")
    print(f"regret {geometric_mean(regrets):.2f} in the geometric mean, and at worst {max(regrets):.2f}")
