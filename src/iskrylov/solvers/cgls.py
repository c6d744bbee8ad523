"""Conjugate gradients on the normal equations."""

import math

from iskrylov import Step, Task
from iskrylov.toolkit import FLAT, Steps, norm, traits


@traits(monotone=True, finds_inconsistency=True)
def cgls(task: Task) -> Steps:
    """CG on AᴴAx = Aᴴb, never formed. The least-squares solution nearest to the start (Hestenes and Stiefel, 1952).

    It starts afresh whenever its residual has drifted from the true one.
    """
    matrix, x, least = task.matrix, task.x0, math.inf
    second_test = 0.0 if task.objective.consistent else norm(task.b) / matrix.frobenius
    while True:
        r = task.residual(x)
        p = matrix.rmatvec(r)
        steepness, passes, count = norm(p), 1, 0
        while True:
            size = norm(r)
            optimal = not steepness > FLAT * matrix.eps * matrix.frobenius * size
            estimate = min(size, second_test * steepness / size) if second_test and size else size
            stalled = size <= matrix.eps**2 * norm(x)
            if optimal or stalled or (count and (count >= task.stride or estimate <= task.yield_at.low)):
                yield Step(x, passes, count, estimate, idle=stalled, optimal=optimal)
                passes = count = 0
                if optimal or stalled or task.yield_at.known > 4 * estimate:
                    break
            q = matrix.matvec(p)
            length = (steepness / norm(q)) ** 2
            x += length * p
            r -= length * q
            gradient = matrix.rmatvec(r)
            steepness, before = norm(gradient), steepness
            p = gradient + (steepness / before) ** 2 * p
            passes, count = passes + 2, count + 1
        if not 0 < task.yield_at.known < 0.5 * least:
            return
        least = task.yield_at.known
