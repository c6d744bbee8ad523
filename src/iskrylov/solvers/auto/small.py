"""A small system, with nothing compiled."""

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.direct import by_qr
from iskrylov.toolkit import Remark, Steps, norm

_WORTH_TRYING, _MOST_ITERATIONS, _SLOW_ITERATIONS = 2e4, 16, 8
"""Where QR has this many flops, CGLS first gets a few iterations; fewer if it has gained no digit for each two."""


def small(task: Task) -> Steps:
    """QR; unless the matrix is sparse, and so easy that CGLS reaches rounding before QR could have been set up."""
    matrix, (m, n) = task.matrix, task.matrix.shape
    worth_trying = matrix.sparse and m * n * min(m, n) > _WORTH_TRYING and task.solves == 1
    if worth_trying and matrix.balance.well_scaled and task.yield_at.iterations >= _MOST_ITERATIONS:
        yield from _by_cgls(task)
    yield Remark(stage="qr", method="qr")
    yield from by_qr(task)


def _by_cgls(task: Task) -> Steps:
    matrix = task.matrix
    A, x, r = matrix.dense(), task.x0, task.residual(task.x0)
    adjoint, first, p, previous = A.conj().T, norm(r), np.zeros_like(x), 1.0
    for count in range(1, _MOST_ITERATIONS + 1):
        gradient = adjoint @ r
        size = np.vdot(gradient, gradient).real
        p, previous = gradient + size / previous * p, size
        q = A @ p
        if not (curvature := np.vdot(q, q).real) > 0:
            break
        x, r = x + size / curvature * p, r - size / curvature * q
        if (left := norm(r) / first) <= 8 * matrix.eps:
            yield from (Remark(stage="lsqr (as CGLS)", method="lsqr"), Step(x, 2.0 * count, count, idle=True))
            return
        if count >= _SLOW_ITERATIONS and left > 10 ** (-count / 2):
            break
    yield Remark(passes=2 * count)
