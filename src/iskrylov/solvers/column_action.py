"""Least squares by random columns: coordinate descent, and extended Kaczmarz. Both copy A."""

from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.sketches.row import Row
from iskrylov.solvers.kaczmarz import inverse_norms2
from iskrylov.toolkit import RowStream, Steps, StoredMatrix, kernel, project_row, traits


@traits(minimum_norm=False)
def rcd(task: Task) -> Steps:
    """Randomized coordinate descent. A least-squares solution, but not the nearest (Leventhal and Lewis, 2010)."""
    matrix = task.matrix.in_memory("rcd")

    def steps() -> Steps:
        adjoint, x = matrix.adjoint(), task.x0
        columns, weights, r = by_norm(adjoint, task.rng), inverse_norms2(adjoint), task.residual(x)
        while True:
            chosen = columns.take(task.stride)
            _descend(adjoint.rows, weights, r, x, chosen)
            yield Step(x, len(chosen) / len(x), len(chosen))
            if task.yield_at.known:  # A check has failed, so this is seldom, and the rounding in r does not pile up.
                r = task.residual(x)

    return steps()


def rek(task: Task) -> Steps:
    """Randomized extended Kaczmarz. The least-squares solution nearest to the start (Zouzias and Freris, 2013).

    Columns take z from b − Ax₀ to the part of b that no x can fit, while rows solve Ax = b − z.
    """
    matrix = task.matrix.in_memory("rek")

    def steps() -> Steps:
        adjoint, x, (m, n) = matrix.adjoint(), task.x0, matrix.shape
        columns, rows, z = by_norm(adjoint, task.rng), by_norm(matrix, task.rng), task.residual(x)
        weights = inverse_norms2(adjoint), inverse_norms2(matrix)
        while True:
            waiting = columns.take(task.stride)
            count = len(waiting)
            while len(waiting):
                chosen = rows.take(len(waiting))
                _alternate(adjoint.rows, matrix.rows, *weights, task.b, z, x, waiting, chosen)
                waiting = waiting[len(chosen) :]
            yield Step(x, count / m + count / n, count)

    return steps()


def by_norm(matrix: StoredMatrix, rng: np.random.Generator) -> RowStream:
    """Rows drawn by their squared norms."""
    return RowStream(Row().plan(matrix), matrix, rng)


@kernel
def _descend(adjoint: Any, weights: np.ndarray, r: np.ndarray, x: np.ndarray, columns: np.ndarray) -> None:
    for j in columns:
        x[j] -= project_row(adjoint, np.int64(j), r.dtype.type(0), weights[j], r) * weights[j]


@kernel
def _alternate(
    adjoint: Any,
    A: Any,
    column_weights: np.ndarray,
    row_weights: np.ndarray,
    b: np.ndarray,
    z: np.ndarray,
    x: np.ndarray,
    columns: np.ndarray,
    rows: np.ndarray,
) -> None:
    for k in range(len(rows)):
        j, i = np.int64(columns[k]), np.int64(rows[k])
        project_row(adjoint, j, z.dtype.type(0), column_weights[j], z)
        project_row(A, i, b[i] - z[i], row_weights[i], x)
