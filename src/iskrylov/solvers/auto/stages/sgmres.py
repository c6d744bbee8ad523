"""GMRES for a diagonally dominant A. That is nonsingular, so whatever solves the system is the nearest solution."""

from typing import Any

import numpy as np

from iskrylov import Task
from iskrylov.solvers.auto.stage import Iteration, Stage
from iskrylov.solvers.sketched_gmres import sgmres
from iskrylov.toolkit import Matrix, Steps, kernel, notes

_MARGIN = 1e-4
_RESTART = 40


def is_dominant(matrix: Matrix) -> bool:
    """Whether A is sparse, square, and strictly diagonally dominant by rows or by columns."""
    m, n = matrix.shape
    if m != n or not matrix.sparse:
        return False
    return matrix.cache.once("dominant", lambda: _dominates(matrix.in_memory("auto").rows, np.zeros(n), 1 - _MARGIN))


def run(task: Task, stage: Stage) -> Steps:
    """Sketched GMRES. It pauses at each restart, so the plan can leave it there."""
    yield notes.Choice(stage="sgmres", method="sgmres")
    yield notes.FullRank(True)
    yield from sgmres(task, restart=_RESTART)


@kernel
def _dominates(A: Any, excess: np.ndarray, share: float) -> bool:
    """`excess` receives how far each column's other entries outweigh that share of its diagonal one."""
    by_rows = True
    for i in range(len(excess)):
        diagonal = others = 0.0
        for k in range(A.indptr[i], A.indptr[i + 1]):
            if A.indices[k] == i:
                diagonal = share * abs(A.data[k])
            else:
                others += abs(A.data[k])
                excess[A.indices[k]] += abs(A.data[k])
        if diagonal == 0:
            return False
        excess[i] -= diagonal
        by_rows = by_rows and others < diagonal
    for column in excess:
        if column >= 0:
            return by_rows
    return True


STAGE = Iteration(run)
