"""Least squares by the family's loop, run on the columns of A."""

import math
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.damping import at_any_damping
from iskrylov.toolkit import (
    FLAT,
    Decrease,
    FamilyRun,
    LsqrRun,
    Steps,
    YieldAt,
    checked_memory,
    describe_sketch,
    flag,
    make_sketch,
    norm,
    notes,
    traits,
)

_MOST_PASSES_PER_RANK = 200
"""The solve that brings x back makes no iterations of the method, so `maxiter` would never end it."""


@traits(finds_inconsistency=True)
@at_any_damping
def rcd_krylov(
    task: Task,
    *,
    sketch: Any = "partition",
    block_size: int | None = None,
    memory: float = 50,
    minimum_norm: bool = True,
    safeguard: bool = True,
) -> Steps:
    """IS-Krylov on columns, for least squares: coordinate descent at ℓ = 1, and CGLS with no sketching.

    The loop solves Aᴴz = 0 from z = b − Ax₀, so z tends to the least-squares residual, and ‖A(x − x*)‖ falls at
    every step. Sketched columns take x out of A's row space, so a consistent solve then brings it back.
    `minimum_norm=False` skips that, and is safe when A has full column rank.
    """
    guarded, chosen = flag("safeguard", safeguard), make_sketch(sketch, block_size)
    options = {**describe_sketch(sketch, chosen), "memory": checked_memory(memory)}
    project = flag("minimum_norm", minimum_norm) and not getattr(chosen, "is_identity", False)
    steps = _rounds(task, chosen, options["memory"], project, guarded)
    return notes.announce(steps, notes.Choice(options=options), notes.Safeguard(guarded))


def _rounds(task: Task, sketch: Any, memory: float, project: bool, guarded: bool) -> Steps:
    """x is an answer only at the end of a round. If that is not good enough, the next round asks for more."""
    matrix, (m, n) = task.matrix, task.matrix.shape
    adjoint, eps = matrix.adjoint(), matrix.eps
    flat = FLAT * eps * matrix.frobenius
    x = task.x0
    margin = 0.3
    true_residuals = Decrease(0.5, setbacks=2)
    while True:
        both = np.concatenate([task.residual(x), x])
        z, carried = both[:m], both[m:]
        run = FamilyRun(adjoint, np.zeros(n, matrix.dtype), both, sketch, memory, task.rng, guarded=guarded)
        normal, enough = max(margin * task.normal_tolerance, flat), max(margin * task.tolerance, eps * norm(z))
        low = 0.1 * matrix.frobenius * norm(z)
        while not run.exhausted:
            step = run.advance(YieldAt(task.yield_at.iterations, 20.0 * n, low=low))
            if not math.isfinite(step.removed):
                return
            yield Step(carried, step.passes, step.iterations, provisional=True)
            # A few blocks in a row can be satisfied by chance, so a low estimate is confirmed.
            if step.idle or step.estimate <= max(low, normal * norm(z)):
                gradient, size = norm(adjoint.matvec(z)), norm(z)
                yield Step(carried, 1.0, 0, provisional=True)
                if gradient <= normal * size or size <= enough:
                    break
                low = max(0.01 * gradient, 0.7 * normal * size) * min(1.0, step.estimate / gradient) or -1.0
        if project:
            allowed = enough if norm(z) <= enough else normal / matrix.frobenius * norm(z)
            yield from _into_row_space(task, x, carried, allowed)
        x = carried.copy()
        yield Step(x, float(project), 0, idle=True, optimal=normal == flat and not run.exhausted and norm(z) > enough)
        if not true_residuals.continues(task.yield_at.known):
            return
        margin *= 0.1


def _into_row_space(task: Task, start: np.ndarray, x: np.ndarray, allowed: float) -> Steps:
    """Replace x by the point nearest to `start` that has the same product, to within `allowed`."""
    matrix = task.matrix
    product = matrix.matvec(x - start)
    allowed = max(allowed, matrix.eps * norm(product))
    run, passes = LsqrRun(matrix, product, np.zeros_like(x)), 0.0
    while True:
        step = run.advance(YieldAt(rows=50.0 * matrix.shape[0], low=allowed))
        passes += step.passes
        yield Step(x, step.passes, 0, provisional=True)
        if step.estimate <= allowed or step.optimal or passes > _MOST_PASSES_PER_RANK * max(100, min(matrix.shape)):
            x[:] = start + run.x
            return
