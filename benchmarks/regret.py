"""`auto`'s regret: its time over that of the best named method, or of an expert's few lines of SciPy."""

import csv
import math
import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest import mock

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from benchmarks.branches import planned_by
from benchmarks.common import consistent, geometric_mean, table1
from benchmarks.corpus import SEEN, UNSEEN, Case, cases
from iskrylov import registry
from iskrylov.solvers.auto.plan import plan
from iskrylov.solvers.auto.table import FACTORIZATIONS, ITERATIONS

DATASET = Path(__file__).parent.parent / "datasets" / "regret.csv"
AGREEMENT = 1e-6


def seconds(call: Callable[[], np.ndarray], x: np.ndarray, limit: float) -> float:
    """The best of a few calls; infinite if the first takes over the limit, fails, or does not give x.

    They are made in a forked process, since a factorization can be stopped in no other way.
    """

    def child() -> None:
        times = []
        with suppress(Exception):
            while len(times) < 2 or (sum(times) < 0.1 and len(times) < 10):
                began, found = perf_counter(), call()
                times.append(perf_counter() - began)
                if not np.linalg.norm(found - x) <= AGREEMENT * np.linalg.norm(x):
                    break
                theirs.send(min(times))
        theirs.send(None)

    (ours, theirs), best = multiprocessing.Pipe(), math.inf
    (process := multiprocessing.get_context("fork").Process(target=child)).start()
    while ours.poll(limit + 0.02) and (latest := ours.recv()) is not None:
        best = latest
    process.kill()
    process.join()
    return best


def by_gram(case: Case, densely: bool) -> np.ndarray:
    """The expert's: Cholesky or SuperLU on the shorter side."""
    A, wide = case.A, case.A.shape[0] < case.A.shape[1]
    G, rhs = (A @ A.T, case.b) if wide else (A.T @ A, A.T @ case.b)
    G = G + (case.damp or 0) ** 2 * scipy.sparse.eye_array(len(rhs))
    if densely:
        y = scipy.linalg.cho_solve(scipy.linalg.cho_factor(G.toarray() if scipy.sparse.issparse(G) else G), rhs)
    else:
        y = scipy.sparse.linalg.splu(G.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(rhs)
    return A.T @ y if wide else y


def rivals(case: Case) -> Iterator[tuple[str, Callable[[], np.ndarray]]]:
    for name in registry.solvers.names():
        if name != "auto":
            yield name, lambda name=name: case.run(method=name).x
    yield "SciPy, SuperLU on the Gram matrix", partial(by_gram, case, False)
    if min(case.A.shape) <= 10_000:
        yield "SciPy, Cholesky on the Gram matrix", partial(by_gram, case, True)


def warm_up() -> None:
    """Load every kernel here, so that no forked process has to."""
    rng = np.random.default_rng(0)
    for shape in (400, 150), (150, 400), (200, 200):
        A = rng.standard_normal(shape) * (rng.random(shape) < 0.1) + 9 * np.eye(*shape)
        for given in A, scipy.sparse.csr_array(A):
            for damp in None, 0, 1:
                for name in registry.solvers.names():
                    with suppress(ValueError):
                        Case("", given, A[:, 0], damp).run(method=name, maxiter=3)


def timed_auto(case: Case) -> tuple[np.ndarray, float]:
    began, result = perf_counter(), case.run()
    assert result.converged, case.label
    return result.x, seconds(lambda: case.run().x, result.x, 5 + 5 * (perf_counter() - began))


def regret() -> None:
    """Every method on the corpus, into datasets/regret.csv. One that is slower than auto is stopped, and left blank."""
    warm_up()
    rows = []
    for part, kinds in ("seen", SEEN), ("unseen", UNSEEN):
        regrets = []
        for case in cases(kinds):
            x, ours = timed_auto(case)
            times = {"auto": ours} | {name: seconds(call, x, 1.3 * ours) for name, call in rivals(case)}
            best = min(times, key=times.__getitem__)
            regrets.append(ours / times[best])
            rows.append(
                {"part": part, "system": case.label} | {k: f"{t:.3g}" for k, t in times.items() if t < math.inf}
            )
            print(f"  {case.label:34}{ours:8.3f} s {regrets[-1]:6.2f}×  {best}", flush=True)
        print(f"{part}: {geometric_mean(regrets):.2f}× in the geometric mean, and at worst {max(regrets):.2f}×")
    with DATASET.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def ablation() -> None:
    """The mean time on Table 1 and two sizes of each seen kind, with each stage or rule taken out, up to 6×."""

    def without(method: str) -> Any:
        return planned_by(lambda *given: [row for row in plan(*given) if row.method != method])

    def changed(table: dict[str, Any], method: str, **fields: Any) -> Any:
        return mock.patch.dict(table, {method: table[method]._replace(**fields)})

    stages = "sgmres", "cgmn", "scaled rows", "scaled columns", "is-krylov", "sample", "normal-equations", "ordering"
    stages += ("laplacian",)
    changes = {method: partial(without, method) for method in stages}
    changes["limit on ordering"] = partial(changed, FACTORIZATIONS, "ordering", budget=lambda facts: math.inf)
    changes["null-space solves"] = partial(changed, ITERATIONS, "scaled columns", solves_needed=lambda facts: 1)
    warm_up()
    smaller = {name: kind._replace(sizes=kind.sizes[:2]) for name, kind in SEEN.items()}
    ratios: dict[str, list[float]] = {name: [] for name in changes}
    for case in [*cases(smaller), *(Case(name, A, consistent(A), None) for name, A in table1())]:
        x, ours = timed_auto(case)
        for name, change in changes.items():
            with change():
                ratios[name].append(min(6.0, seconds(lambda case=case: case.run().x, x, 6 * ours) / ours))
    for name, found in ratios.items():
        print(f"  {name:20}{geometric_mean(found):6.2f}×, and at most {max(found):.1f}×")
