"""Conjugate gradients (Hestenes and Stiefel, 1952)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.objectives.positive_definite import INDEFINITE
from iskrylov.toolkit import Matrix, Preconditioner, Steps, kernel, norm, notes, traits

Operator = Callable[[np.ndarray], np.ndarray]

definite = traits(objectives=["positive-definite"], monotone=True)

_ROUNDINGS, _DRIFTED = 100.0, 4.0
_STRETCH, _STRETCH_ENTRIES = 8, 1e7
"""It yields after this many iterations, if they have read this many entries, so that it can be left early."""
_BAD_PRECONDITIONER = "the preconditioner is singular or indefinite, and cg needs a positive definite one"


@definite
def cg(task: Task, *, left: Any = None) -> Steps:
    """Conjugate gradients. `left` is its preconditioner, which is to be Hermitian, positive definite and near A⁻¹."""
    if left is None:
        return conjugate_gradients(task)
    given = Preconditioner("left", left, len(task.b), task.b.dtype)
    size = norm(given.times(task.b)) / (norm(task.b) or 1) * task.matrix.frobenius
    scale = 1 / size if 0 < size < math.inf else 1.0  # It is for the user's A, which may have been scaled.
    return conjugate_gradients(task, lambda r: scale * given.times(r))


def unit_diagonal(matrix: Matrix) -> np.ndarray:
    """The symmetric scaling that gives A one. A zero on it counts as the largest entry."""
    diagonal = matrix.diagonal()
    return np.where(diagonal > 0, diagonal, max(diagonal.max(), 0) or matrix.frobenius) ** -0.5


def jacobi_cg(task: Task) -> Steps:
    """With the diagonal as the preconditioner, unless that is nearly constant."""
    weights = (unit_diagonal(task.matrix) ** 2).astype(task.b.real.dtype)
    yield from conjugate_gradients(task, None if weights.max() < 2 * weights.min() else weights.__mul__)


def conjugate_gradients(task: Task, inverse: Operator | None = None, product: Operator | None = None) -> Steps:
    """It starts afresh whenever its residual has drifted from the true one. `product` may stand in for A's own."""
    matrix, x, product = task.matrix, task.x0, product or task.matrix.matvec
    r, p, previous = task.residual(x), np.zeros_like(x), math.inf
    stretch = max(_STRETCH, _STRETCH_ENTRIES / matrix.entries)
    size2, limits, count, removed = norm(r) ** 2, task.yield_at, 0, 0.0
    while size2 > 0:
        z = r if inverse is None else inverse(r).astype(r.dtype, copy=False)
        if not 0 < (rho := size2 if inverse is None else _inner(r, z)) < math.inf:
            if size2 > matrix.eps**2 * norm(task.b) ** 2:
                yield notes.Failure(_BAD_PRECONDITIONER)
            break
        _turn(p, z, rho / previous)
        if not (curvature := _inner(p, q := product(p))) > 0:
            rounding = _ROUNDINGS * matrix.entry_eps * matrix.frobenius * norm(p) ** 2
            yield notes.Work(passes=1)
            if curvature < -rounding:
                yield notes.Failure(INDEFINITE)
            break
        size2, previous = _advance(x, r, p, q, rho / curvature), rho
        count, removed, size = count + 1, removed + rho * rho / curvature, math.sqrt(size2)
        within = count < min(limits.iterations, limits.rows / len(r), stretch) and removed < limits.removed
        if not (within and limits.low < size < limits.high):
            yield Step(x, count, count, size, removed)
            limits, count, removed = task.yield_at, 0, 0.0
            if limits.known > _DRIFTED * size:
                size2, previous = norm(r := task.residual(x)) ** 2, math.inf
    yield Step(x, count, count, math.sqrt(size2), removed, idle=True)


@kernel
def _inner(u: np.ndarray, v: np.ndarray) -> float:
    total = 0.0
    for j in range(len(u)):
        total += (np.conj(u[j]) * v[j]).real
    return total


@kernel
def _turn(p: np.ndarray, z: np.ndarray, beta: float) -> None:
    for j in range(len(p)):
        p[j] = z[j] + beta * p[j]


@kernel
def _advance(x: np.ndarray, r: np.ndarray, p: np.ndarray, q: np.ndarray, alpha: float) -> float:
    """Return ‖r‖²."""
    total = 0.0
    for j in range(len(x)):
        x[j] += alpha * p[j]
        r[j] -= alpha * q[j]
        total += (np.conj(r[j]) * r[j]).real
    return total
