"""`solve` and `lstsq` against SciPy: the whole warm call, with set-up and checks. SciPy is called bare."""

import os
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
import scipy.sparse.linalg

import iskrylov
from benchmarks.common import all_named, best_times, consistent, geometric_mean, named, peak_memory, table1
from iskrylov import registry
from iskrylov.harness.study import load_study

RTOL = 1e-10


def scipy_lsqr(A: Any, b: np.ndarray, atol: float = 0.0) -> Any:
    return scipy.sparse.linalg.lsqr(A, b, atol=atol, btol=RTOL, conlim=0, iter_lim=50_000)


def compare(systems: Iterable[tuple[str, Any]]) -> None:
    """Each timed call of `auto` has a new seed; the time kept is the median over seeds of the best of a few."""
    print(f"{'ms':34}{'SciPy':>9}{'compiled':>9}{'auto':>9}{'÷SciPy':>8}{'÷comp.':>8}  what ran")
    ratios = []
    for name, A in systems:
        b = consistent(A)
        if np.linalg.norm(b - A @ scipy_lsqr(A, b)[0]) > 2 * RTOL * np.linalg.norm(b):
            print(f"{name:34}SciPy does not solve it; auto: {iskrylov.solve(A, b, rtol=RTOL, rng=0).status}")
            continue
        autos = [partial(iskrylov.solve, A, b, rtol=RTOL, rng=seed) for seed in range(3)]
        compiled = partial(iskrylov.solve, A, b, rtol=RTOL, method="lsqr-compiled")
        theirs, ours, *times = best_times(partial(scipy_lsqr, A, b), compiled, *autos, least=2)
        auto, results = float(np.median(times)), [call() for call in autos]
        assert all(result.converged for result in results), name
        ratios.append((theirs / auto, ours / auto))
        row = f"{theirs * 1e3:9.2f}{ours * 1e3:9.2f}{auto * 1e3:9.2f}{theirs / auto:8.2f}{ours / auto:8.2f}"
        print(f"{name:34}{row}  {' → '.join(results[0].stages)}", flush=True)
    over_scipy, over_compiled = map(geometric_mean, zip(*ratios, strict=True))
    print(f"geometric means: {over_scipy:.2f}× SciPy, {over_compiled:.2f}× compiled; worst {min(ratios)[0]:.2f}× SciPy")


def on_table1() -> None:
    """auto on the matrices of Table 1."""
    compare(table1())


def on_files() -> None:
    """auto on each Matrix Market file of over 3 kB under the folder ISKRYLOV_FILES."""
    folder = os.environ.get("ISKRYLOV_FILES")
    files = {path.stem: path for path in Path(folder).rglob("*.mtx") if path.stat().st_size > 3000} if folder else {}
    matrices = ((name, scipy.sparse.csr_array(1.0 * scipy.io.mmread(path))) for name, path in sorted(files.items()))
    if files:
        compare((name, A) for name, A in matrices if max(A.shape) < 10**5)


def on_libsvm() -> None:
    """auto on two very tall data sets."""
    compare((name, named(name).A) for name in ("a9a", "cod-rna"))


def generated(study: str, held_out: bool) -> Iterator[tuple[str, Any]]:
    for spec in load_study(study).problems:
        if spec.plugin != "catalogue" and spec.label.endswith("*") == held_out:
            yield spec.label, registry.problems.get(spec.plugin)(np.random.default_rng(0), **spec.options).A


def on_families() -> None:
    """auto on the generated problems of the shootout that it was tuned on."""
    compare(generated("shootout", held_out=False))


def on_held_out() -> None:
    """auto on those that were kept aside."""
    compare(generated("shootout", held_out=True))


def dense_tall() -> None:
    """Dense 100000×1000, κ = 20, to a relative residual of 1e-14."""
    A = registry.problems.get("synthetic")(np.random.default_rng(0), m=100_000, n=1000, kappa=20).A
    b = consistent(A)
    calls = {
        name: partial(iskrylov.solve, A, b, method=name, rtol=1e-14, rng=0) for name in ("auto", "normal-equations")
    }
    auto, normal = best_times(*calls.values(), least=5)
    direct = iskrylov.solve(A, b, method="lsqminnorm", rtol=1e-14).seconds
    result, extra = peak_memory(calls["auto"])
    print(f"auto {auto:.3f} s ({result.status}), extra memory {extra / A.nbytes:.1%} of A")
    print(f"{direct / auto:.0f}× lsqminnorm ({direct:.1f} s), {normal / auto:.1f}× normal-equations ({normal:.2f} s)")


def least_squares() -> None:
    """lstsq on the 13 named matrices with a random b. SciPy gets the loosest tolerance that matches our error."""
    ratios = []
    for name, A in all_named():
        b = np.random.default_rng(0).standard_normal(A.shape[0])
        truth = np.linalg.lstsq(A.toarray(), b, rcond=1e-11)[0]
        ours = partial(iskrylov.lstsq, A, b, rtol=RTOL, rng=0)
        error = np.linalg.norm(ours().x - truth)
        # A factorization overshoots the request, and SciPy is not made to follow it there.
        errors = {
            atol: np.linalg.norm(scipy_lsqr(A, b, atol)[0] - truth) for atol in RTOL * 10.0 ** np.arange(3, -2, -0.5)
        }
        wanted = max(error, errors[RTOL])
        atol = next((atol for atol, theirs in errors.items() if theirs <= wanted), RTOL)
        theirs, time = best_times(partial(scipy_lsqr, A, b, atol), ours)
        ratios.append(theirs / time)
        size = np.linalg.norm(truth)
        print(f"{name:14}{ratios[-1]:6.2f}×   errors: ours {error / size:.0e}, SciPy's {errors[atol] / size:.0e}")
    print(f"geometric mean {geometric_mean(ratios):.2f}×, worst {min(ratios):.2f}×")
