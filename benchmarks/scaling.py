"""Start-up, and growth with the size of a matrix or of a study."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import iskrylov
from benchmarks.common import Watched, best_times, consistent, peak_memory
from iskrylov.problems.structured import sparse_random


def start_up() -> None:
    """New processes, with the kernels cached."""
    programs = {
        "python alone": "pass",
        "import iskrylov": "import iskrylov",
        "a small solve": "import iskrylov; iskrylov.solve([[2.0, 1], [1, 3]], [1, 2])",
        "the same by IS-Krylov": "import iskrylov; iskrylov.solve([[2.0, 1], [1, 3]], [1, 2], method='is-krylov')",
    }
    calls = [partial(subprocess.run, [sys.executable, "-c", program], check=True) for program in programs.values()]
    for name, seconds in zip(programs, best_times(*calls), strict=True):
        print(f"{name:24}{seconds:.2f} s")


def rows() -> None:
    """What ten times the rows costs."""
    rng = np.random.default_rng(0)
    makers = {
        "dense, n = 200": lambda m: rng.standard_normal((m, 200)),
        "sparse, n = 2000": lambda m: sparse_random(rng, m=m, n=2000).A,
    }
    for name, make in makers.items():
        pair = make(30_000), make(300_000)
        for method in ("auto", "is-krylov"):
            calls = [partial(iskrylov.solve, A, consistent(A), method=method, rtol=1e-10, rng=0) for A in pair]
            (short, long), (small, large) = best_times(*calls), (peak_memory(call)[1] for call in calls)
            print(f"{name:18}{method:11}time ×{long / short:.1f}, extra memory ×{large / small:.1f}")


def out_of_core() -> None:
    """A 4 GB file, 1000000×500, solved to 1e-10. Its singular values spread from 1 to 20."""
    import h5py

    m, n, rng = 1_000_000, 500, np.random.default_rng(0)
    mixing = np.linspace(1, 20, n)[:, None] * np.linalg.qr(rng.standard_normal((n, n)))[0]
    x, b = rng.standard_normal(n), np.empty(m)
    iskrylov.solve(Watched(mixing), mixing @ x, method="is-krylov")
    with tempfile.TemporaryDirectory() as folder, h5py.File(Path(folder, "A.h5"), "w") as file:
        dataset = file.create_dataset("A", (m, n), float)
        for start in range(0, m, 10_000):
            dataset[start : start + 10_000] = block = rng.standard_normal((10_000, n)) @ mixing
            b[start : start + 10_000] = block @ x
        file.flush()
        mapped = np.memmap(file.filename, float, "r", dataset.id.get_offset(), (m, n))
        for kind, source in (("HDF5", dataset), ("memmap", mapped)):
            for method in ("auto", "is-krylov"):
                counted = Watched(source)
                result, peak = peak_memory(partial(iskrylov.solve, counted, b, method=method, rtol=1e-10, rng=0))
                print(
                    f"{kind:7}{method:10}{result.status}, residual {result.residual_norm / np.linalg.norm(b):.0e}, "
                    f"{peak / 1e6:.0f} MB allocated, {counted.passes - 1:.1%} of the rows besides one verifying "
                    f"pass, {result.seconds:.1f} s"
                )


def harness() -> None:
    """A study of trivial trials, from the start to its report."""
    for trials in (10, 1000, 10_000):
        program = f"""
import iskrylov, resource, sys
study = {{"stop": {{"rse": 1e-6}}, "problems": [{{"name": "synthetic", "m": 8, "n": 2}}], "solvers": ["cgne"]}}
iskrylov.run_study(study, sys.argv[1], trials={trials})
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)"""
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            peak = subprocess.run([sys.executable, "-c", program, folder], check=True, stdout=subprocess.PIPE).stdout
            print(f"{trials:6} trials: {time.perf_counter() - began:5.1f} s, {int(peak)} MB")
