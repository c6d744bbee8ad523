"""The iterations that a plan can name. Each yields in growing stretches, so that it can be left early."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.sketches.sweep import Sweep
from iskrylov.solvers.cgmn import cgmn_run
from iskrylov.solvers.damping import bounds_null_error
from iskrylov.solvers.lsqr import lsqr_compiled
from iskrylov.solvers.null_space import nearest, null_space
from iskrylov.solvers.preconditioned import scaled_run, with_unit
from iskrylov.toolkit import FamilyRun, LsqrRun, Remark, Steps, YieldAt, norm

_GROWTH, _LEAST_STRETCH = 0.3, 1e5
"""A stretch is this share of the run so far, and reads at least this many entries, to be worth its yield."""
_STARTS, _FAR_ABOVE, _MORE_PASSES = 3, 1e3, 20
_MOST_CGLS, _SLOW_CGLS = 16, 6
_WINDOW_ENTRY = 0.25
"""What an entry of the window costs, beside a sparse entry of A."""


def _stretches(task: Task, run: Any, least: float) -> Iterator[Step]:
    passes, least = 0.0, max(least, _LEAST_STRETCH / task.matrix.entries)
    while not getattr(run, "finished", False):
        rows = min(task.yield_at.rows, max(least, _GROWTH * passes) * len(task.b))
        step = run.advance(YieldAt(task.yield_at.iterations, rows, low=task.yield_at.low))
        passes += step.passes
        yield step


def lsqr(task: Task) -> Steps:
    """It starts afresh a few times, if its recurrences run out or drift from the true residual."""
    yield Remark(stage="lsqr-compiled", method="lsqr-compiled", options={})
    for _ in range(_STARTS):
        run = LsqrRun(task.matrix, task.b, task.x0, None if task.objective.consistent else norm(task.b))
        for step in _stretches(task, run, 4):
            yield step
            if step.optimal or task.yield_at.known > 4 * step.estimate:
                break


def cgmn(task: Task) -> Steps:
    """On an inconsistent system it reaches a weighted least-squares solution, and ends."""
    yield Remark(1, "cgmn", "cgmn", {})
    yield from _stretches(task, cgmn_run(task, task.x0), 10)


def scaled_rows(task: Task) -> Steps:
    """The same."""
    yield Remark(0, "lsqr-scaled (rows)", "lsqr-scaled", {"scale": "rows"})
    yield from _stretches(task, scaled_run(task, task.x0, "rows"), 6)


def scaled_columns(task: Task) -> Steps:
    """Its iterates leave the row space unless the rank is full, so none is shown until that has been settled."""
    yield Remark(0, "lsqr-scaled (columns)", "lsqr-scaled", {"scale": "columns"})
    matrix, start, goal = task.matrix, task.x0.copy(), max(task.tolerance, task.matrix.eps * norm(task.b))
    run = scaled_run(task, task.x0, "columns")
    for step in _stretches(task, run, 6):
        yield Step(start, step.passes, step.iterations, step.estimate, provisional=True)
        if step.estimate > goal and not run.finished:
            continue
        if task.damped:
            yield Remark(passes=2)
            x = run.x
            while not (run.finished or bounds_null_error(task, x)):
                more = run.advance(YieldAt(task.yield_at.iterations, _MORE_PASSES * len(task.b)))
                yield Step(start, more.passes + 2, more.iterations, provisional=True)
        elif (null := (yield from null_space(task, lsqr_compiled, with_unit(matrix, "columns"), start))) is not None:
            x = nearest(run.x, start, null, matrix.balance.unit_columns, matrix.eps).astype(matrix.dtype)
        else:
            return
        yield Step(x, 0.0, 0, step.estimate, idle=True, optimal=step.optimal)
        goal = step.estimate / 10


def sweeps(task: Task) -> Steps:
    """IS-Krylov with sweeps. The window is as long as pays, and a block costs about as much as it does."""
    matrix, (m, n) = task.matrix, task.matrix.shape
    row = (1.0 if matrix.sparse else 0.2) * matrix.entries / m + 3
    room = max(2**23, matrix.entries / 5) if matrix.storage == "memory" else 2**25
    memory = int(max(2, min(max(8, 4 * m * row / (_WINDOW_ENTRY * n)), 128, room / n, n + 1)))
    size = int(min(m, max(8, (memory * _WINDOW_ENTRY * n + 300) / row)))
    options = {"sketch": "sweep", "block_size": size, "memory": memory}
    yield Remark(0, f"is-krylov (sweep, q={size}, ℓ={memory})", "is-krylov", options)
    # Shuffling helps where neighbouring rows are alike, which takes rows to spare. Seeding would cost a tenth of a
    # small solve, which any one shuffle serves.
    sketch, rng = (
        Sweep(size, shuffle=2 * m > 3 * n),
        task.rng if matrix.entries > 2 * _LEAST_STRETCH or matrix.storage == "disk" else None,
    )
    run, rows, hidden = FamilyRun(matrix, task.b, task.x0, sketch, memory, rng), 0.0, 0.0  # type: ignore[arg-type]
    least = max(min(8 * n, 4 * m), _LEAST_STRETCH / row)
    while not run.exhausted:
        iterations, most, removed, low, *_ = task.yield_at
        most = min(most, max(least, _GROWTH * rows))
        step = run.advance(YieldAt(iterations, most, removed, low, math.inf, _FAR_ABOVE, hidden))
        if step.estimate > _FAR_ABOVE * max(step.lowest_estimate, hidden):  # As on an inconsistent system.
            yield Remark(passes=step.passes)
            return
        rows += step.passes * m
        yield Step(step.x, step.passes, step.iterations, step.estimate, idle=step.idle)
        # A failed check far above the estimate shows rare rows, which the sweep has yet to reach.
        hidden = max(hidden, task.yield_at.known) if rows < 2.5 * m else 0.0


def dense_cgls(task: Task) -> Steps:
    """For a small system, with nothing compiled. It answers only if it gets there before QR could be set up."""
    matrix, x, r = task.matrix, task.x0, task.residual(task.x0)
    A, first, p, previous, count = matrix.dense(), norm(r), np.zeros_like(x), 1.0, 0
    adjoint, goal = A.conj().T, max(0.1 * task.tolerance * task.own_tolerance, 8 * matrix.eps * first)
    while matrix.balance.well_scaled and (count := count + 1) <= min(_MOST_CGLS, task.yield_at.iterations):
        gradient = adjoint @ r
        size = np.vdot(gradient, gradient).real
        p, previous = gradient + size / previous * p, size
        if not (curvature := np.vdot(q := A @ p, q).real) > 0:
            break
        x, r = x + size / curvature * p, r - size / curvature * q
        if (left := norm(r)) <= goal:
            yield from (Remark(0, "lsqr (as CGLS)", "lsqr"), Step(x, 2.0 * count, count, idle=True))
            return
        if count >= _SLOW_CGLS and left > first * 10 ** (-count / 2):
            break
    yield Remark(passes=2 * count)
