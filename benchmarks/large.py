"""Sparse systems of the sizes at which people wait."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import iskrylov
from benchmarks.common import best_times, consistent, geometric_mean, named, peak_memory
from benchmarks.solvers import RTOL, compare
from iskrylov.harness.study import load_study
from iskrylov.problems.structured import sparse_random

LIMIT = 4.0
"""SciPy is stopped after about this many seconds."""


def _systems() -> Any:
    wanted = os.environ.get("ISKRYLOV_MATRICES", "").split()
    for spec in load_study("large").problems:
        if spec.options["matrix"] in wanted or not wanted:
            problem = named(spec.options["matrix"])
            yield spec.label, problem.A, problem.b if spec.rhs == "own" else consistent(problem.A)


def _scipy(A: Any, b: np.ndarray, atol: float = 0.0) -> Any:
    """A call of LSQR that takes at most about the limit."""
    call = partial(scipy.sparse.linalg.lsqr, A, b, conlim=0)
    (seconds,) = best_times(partial(call, atol=0, btol=0, iter_lim=50), budget=0)
    return partial(call, atol=atol, btol=RTOL, iter_lim=int(50 * LIMIT / seconds))


def _ran(result: iskrylov.Result) -> str:
    return f"{result.status}: {' → '.join(result.stages)}"


def _timed(call: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def large() -> None:
    """solve on the matrices of the `large` study, with their own b if they are linear programs."""
    ratios = []
    for name, A, b in _systems():
        ours, theirs = partial(iskrylov.solve, A, b, rtol=RTOL, rng=0, maxiter=6000), _scipy(A, b)
        (x, *_), stopped = _timed(theirs)
        result, first = _timed(ours)
        if np.linalg.norm(b - A @ x) <= 2 * RTOL * np.linalg.norm(b):
            scipys, own = best_times(theirs, ours, least=2)
            ratios.append(scipys / own)
            outcome = f"{scipys:8.4f} s{own:8.4f} s{scipys / own:7.2f}×"
        else:
            own = best_times(ours, least=2)[0] if result.converged else first
            outcome = f"stopped   {own:8.4f} s{own / stopped:8.1%}"
        print(f"{name:14}{outcome}  {_ran(result)}", flush=True)
    print(f"where SciPy finishes: {geometric_mean(ratios):.2f}× in the geometric mean, and at worst {min(ratios):.2f}×")


def large_least_squares() -> None:
    """lstsq on them, with a random b. SciPy gets the loosest tolerance at which it passes our tests, or is stopped."""
    ratios = []
    for name, A, _ in _systems():
        b, frobenius = np.random.default_rng(0).standard_normal(A.shape[0]), scipy.sparse.linalg.norm(A)
        ours = partial(iskrylov.lstsq, A, b, rtol=RTOL, rng=0, maxiter=6000)
        result, first = _timed(ours)
        for atol in RTOL * 10.0 ** np.array([1, 0, -1, -2, -np.inf]):
            theirs = _scipy(A, b, atol)
            (x, reason, *_), scipys = _timed(theirs)
            r = b - A @ x
            passed = np.linalg.norm(r) <= 2 * RTOL * np.linalg.norm(b) or np.linalg.norm(
                r @ A
            ) <= RTOL * frobenius * np.linalg.norm(r)
            if passed or reason == 7:
                break
        scipys, own = (
            best_times(theirs, ours, least=2)
            if passed and scipys < 1
            else (scipys, best_times(ours, least=1, budget=0)[0] if first < 2 else first)
        )
        ratios += [scipys / own] * bool(passed and result.converged)
        remark = "" if passed else ", SciPy stopped"
        print(
            f"{name:14}{scipys:8.4f} s{own:8.4f} s{scipys / own:7.2f}×{remark}  {_ran(result)}",
            flush=True,
        )
    print(f"where both finish: {geometric_mean(ratios):.2f}× in the geometric mean, and at worst {min(ratios):.2f}×")


def easy() -> None:
    """Small sparse systems that LSQR ends in under ten iterations."""
    rng, identity = np.random.default_rng(0), scipy.sparse.eye_array

    def incidence(n: int) -> Any:
        first, second = np.triu_indices(n, 1)
        return (identity(n).tocsr()[first] - identity(n).tocsr()[second]).tocsr()

    systems = [(f"complete graph on {n}", incidence(n)) for n in (20, 60, 150)]
    for n in (100, 500, 3000):
        systems.append((f"nearly the identity, {n}", (identity(n) + 0.003 * sparse_random(rng, m=n, n=n).A).tocsr()))
        blocks = scipy.sparse.kron(identity(n // 4), rng.standard_normal((4, 6)), "csr")
        systems.append((f"four singular values, {n}", blocks))
    compare(systems)


def several_sides() -> None:
    """20 right-hand sides against one, on systems that auto factors."""
    rng = np.random.default_rng(0)
    cases = {
        "lstsq, dense 20000×200": (iskrylov.lstsq, rng.standard_normal((20_000, 200)) * np.geomspace(1, 30, 200)),
        "solve, dense 1000×1000": (iskrylov.solve, rng.standard_normal((1000, 1000))),
        "solve, dense 50000×200": (iskrylov.solve, rng.standard_normal((50_000, 200))),
        "solve, dense 200×100": (iskrylov.solve, rng.standard_normal((200, 100))),
        **{f"solve, {name}": (iskrylov.solve, named(name).A) for name in ("lp_bnl2", "lp_cre_b", "lp_stocfor3")},
    }
    for name, (call, A) in cases.items():
        B = A @ rng.standard_normal((A.shape[1], 20)) + (call is iskrylov.lstsq) * rng.standard_normal((A.shape[0], 20))
        calls = [partial(call, A, side, rtol=RTOL, rng=0) for side in (B[:, 0].copy(), B)]
        one, twenty = best_times(*calls, least=2)
        print(f"{name:26}{one:8.4f} s{twenty / one:6.1f} times  {calls[1]().status}: {' → '.join(calls[0]().stages)}")


def first_call() -> None:
    """A new process with an empty cache, over one that imports SciPy's solvers."""
    with tempfile.TemporaryDirectory() as folder:
        problem = named("lp_pds_02")
        scipy.sparse.save_npz(f"{folder}/A.npz", problem.A)
        np.save(f"{folder}/b.npy", problem.b)
        programs = {
            "import": "import scipy.sparse.linalg",
            "the README's example": "import iskrylov; iskrylov.solve([[2, 1], [1, 3], [3, 4]], [3, 4, 7])",
            "lp_pds_02": "import iskrylov, numpy, scipy.sparse as s; "
            "iskrylov.solve(s.load_npz('A.npz'), numpy.load('b.npy'), rtol=1e-10)",
        }

        def run(program: str) -> None:
            with tempfile.TemporaryDirectory() as cache:
                subprocess.run(
                    [sys.executable, "-c", program],
                    check=True,
                    cwd=folder,
                    env={**os.environ, "NUMBA_CACHE_DIR": cache},
                )

        times = best_times(*(partial(run, program) for program in programs.values()), least=2)
    for name, seconds in zip(programs, times, strict=True):
        print(f"{name:22}{seconds:6.2f} s{seconds / times[0]:6.1f}×")


def entries() -> None:
    """Generated sparse systems of 10⁶ and 10⁷ entries: time, and extra memory over the bytes of A."""
    rng = np.random.default_rng(0)
    makers = {
        "random, 2:1": lambda size: sparse_random(rng, m=size // 8, n=size // 16, per_row=8).A,
        "banded": lambda size: scipy.sparse.diags_array(
            [-1, -1, 4.001, -1, -1], offsets=[-3, -1, 0, 1, 3], shape=(size // 5,) * 2
        ).tocsr(),
    }
    for name, make in makers.items():
        for size in (10**6, 10**7):
            A = make(size)
            call = partial(iskrylov.solve, A, consistent(A), rtol=RTOL, rng=0)
            (_, extra), (result, seconds) = peak_memory(call), _timed(call)
            own = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes
            print(
                f"{name:12}{size:6.0e}{seconds:7.2f} s{extra / own:6.1f} times A  {_ran(result)}",
                flush=True,
            )
