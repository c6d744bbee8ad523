"""Least squares by the family's loop, run on the columns of A."""

import math
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.damping import at_any_damping
from iskrylov.toolkit import (
    FLAT,
    FamilyRun,
    LsqrRun,
    Remark,
    Steps,
    YieldAt,
    checked_memory,
    describe_sketch,
    flag,
    make_sketch,
    norm,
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
    return Remark(options=options, guarded=guarded).then(_rounds(task, chosen, options["memory"], project, guarded))


def _rounds(task: Task, sketch: Any, memory: float, project: bool, guarded: bool) -> Steps:
    """The stopping rule checks x only at the end of a round. If it is not satisfied, the next round aims lower."""
    matrix, (m, n) = task.matrix, task.matrix.shape
    adjoint, eps = matrix.adjoint(), matrix.eps
    flat, x, aim, least, failures = FLAT * eps * matrix.frobenius, task.x0, 0.3, math.inf, 0
    while failures < 3:
        both = np.concatenate([task.residual(x), x])
        z, carried = both[:m], both[m:]
        run = FamilyRun(adjoint, np.zeros(n, matrix.dtype), both, sketch, memory, task.rng, guarded=guarded)
        normal, enough = max(aim * task.normal_tolerance, flat), max(aim * task.tolerance, eps * norm(z))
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
        failures = 0 if task.yield_at.known < 0.5 * least else failures + 1
        aim, least = 0.1 * aim, min(least, task.yield_at.known)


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
