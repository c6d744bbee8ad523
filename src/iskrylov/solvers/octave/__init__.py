"""A function in MATLAB's language, `[x, iterations] = NAME(A, b, opts)`, as a solver that GNU Octave runs."""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.octave.session import encoded, executable, session_for
from iskrylov.toolkit import Steps, StoredMatrix, norm, notes, traits


def octave_solver(name: str, folder: Callable[[], Path]) -> Callable[..., Steps]:
    """The function in NAME.m. `folder` says where that is, and is asked each time that Octave starts."""

    @traits(yields_iterates=False, runs_in="Octave", __name__=f"{name}.m")
    def solver(task: Task, **options: Any) -> Steps:
        if "x0" in options:
            raise TypeError("opts.x0 is the start, so a solver's option cannot be named x0")
        executable()
        return _call(task, task.matrix.in_memory(f"{name}.m"), name, folder, encoded(options))

    return solver


def _call(task: Task, matrix: StoredMatrix, name: str, folder: Callable[[], Path], options: dict[str, Any]) -> Steps:
    began = perf_counter()
    maxiter = task.maxiter
    rtol = float(f"{task.tolerance / (norm(task.b) or 1):.15g}")  # As the caller wrote it.
    # Octave has no sparse matrices in single precision.
    dtype = np.result_type(matrix.dtype, float) if matrix.sparse else matrix.dtype
    opts = options | {"maxiter": float(maxiter), "rtol": rtol, "x0": task.x0.astype(dtype)[:, None]}
    request = {"b": task.b.astype(dtype)[:, None], "opts": opts, "seed": float(task.rng.integers(2**31))}
    with session_for(name, folder) as session:
        session.hold(matrix.cache.once("digest", lambda: _digest(matrix)), lambda: task.A.astype(dtype, copy=False))
        reply = session.call(request)
    x = reply["x"]
    count = reply["iterations"]
    if x.size != len(task.x0) or x.size not in x.shape:
        raise ValueError(f"{name}.m must give a vector of {len(task.x0)} numbers, not an array of the shape {x.shape}")
    if count.size > 1 or np.iscomplexobj(count) or not all(0 <= one < math.inf for one in count.flat):
        raise ValueError(f"the second output of {name}.m must be the number of iterations, not {count.ravel()!s:.40}")
    iterations = round(count.item()) if count.size else maxiter
    yield notes.Work(seconds_off_clock=perf_counter() - began - reply["seconds"].item())
    # The limits on a run need some count of passes, though no result shows it.
    yield Step(x.ravel(), max(1, iterations), iterations, idle=True)


def _digest(matrix: StoredMatrix) -> str:
    digest = hashlib.sha256(f"{matrix.shape} {matrix.dtype} {matrix.sparse}".encode())
    for part in matrix.rows if matrix.sparse else [matrix.rows]:
        digest.update(np.ascontiguousarray(part).data)
    return digest.hexdigest()
