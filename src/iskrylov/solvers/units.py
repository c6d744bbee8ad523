"""Solving a system whose rows or columns differ wildly, by running a method on a scaled copy.

Scaling rows changes no solution of Ax = b, but changes the weights of least squares. Scaling columns changes which
solution is the nearest, unless there is only one. So each is tried, and undone as far as it turns out to matter.
"""

import math
from collections.abc import Callable, Generator
from functools import partial
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.direct import by_qr, qr_is_affordable
from iskrylov.toolkit import Matrix, Orthogonal, Steps, norm

Solver = Callable[[Task], Any]

_ROUNDS = 5
_REAL = 30.0
"""A scaled least-squares residual is real if it is this many times its rounding."""
_MOST_NULL_VECTORS, _NULL_REFINEMENTS = 24, 5


def in_any_units(task: Task, solver: Solver) -> Steps:
    """`solver` itself, unless A is wildly scaled."""
    task.finds_inconsistency = True
    if not task.matrix.surveyed:
        return _until_surveyed(task, solver)
    return rescaled(task, solver) if task.matrix.balance.wild else solver(task)


def _until_surveyed(task: Task, solver: Solver) -> Steps:
    """A matrix on disk shows its scaling only in its first full pass."""
    matrix, start = task.matrix, task.x0.copy()
    steps = solver(task)
    while not (matrix.surveyed and matrix.balance.wild):
        if (step := next(steps, None)) is None:
            return
        yield step
    task.x0 = start
    yield from rescaled(task, solver)


def rescaled(task: Task, solver: Solver) -> Steps:
    """`solver` on the equilibrated system, or on as much of it as keeps the answer; `qr` where that is not enough."""
    matrix, balance = task.matrix, task.matrix.balance
    rows, columns = balance.scalings
    if (columns is None or matrix.shape[0] >= matrix.shape[1]) and (yield from _rounds(task, solver, rows, columns)):
        return
    if qr_is_affordable(matrix):
        task.method, task.options = "qr", {}
        task.stages.append("qr")
        yield from by_qr(task)
    elif columns is not None:
        yield from _rounds(task, solver, balance.unit_rows + (balance.unit_rows == 0) * balance.unit_rows.max(), None)


def _rounds(
    task: Task, solver: Solver, rows: np.ndarray | None, columns: np.ndarray | None
) -> Generator[Step, None, bool]:
    """Each round solves for a correction, which repairs what the scaled norm has let through.

    Return False if the columns should not have been scaled, or if `qr` is at hand to do better.
    """
    matrix, x, null = task.matrix, task.x0, None
    (m, n), eps, has_qr = matrix.shape, matrix.eps, qr_is_affordable(matrix)
    rtol = max(task.tolerance / (norm(task.b) or math.inf), 8 * eps)
    sides = [name for name, side in (("rows", rows), ("columns", columns)) if side is not None]
    task.stages.append(f"scaled {' and '.join(sides)}")
    weights, units, scaled = _scaled(matrix, rows, columns)
    least_squares, goal, noisy = rows is None and task.slope is not None, rtol, False
    for _ in range(_ROUNDS):
        task.charged += bool(x.any())
        rhs = weights * (matrix.residual(task.b, x) if x.any() else task.b)
        size = norm(rhs) or 1.0
        lift, rhs = partial(_moved, x, size * units), (rhs / size).astype(matrix.dtype)
        found = yield from task.delegate(solver, scaled, rhs, lift, rtol=goal, least_squares=least_squares)
        x = lift(found.x)
        if found.status == "max-iterations":
            break
        if columns is not None and null is None:
            if found.full_rank is False and has_qr:
                return False
            null = (
                np.empty((n, 0))
                if found.full_rank
                else (yield from null_space(task, solver, scaled, x, 0 if has_qr else _MOST_NULL_VECTORS))
            )
            if null is None:
                return False
        if null is not None and null.size:
            basis = units[:, None] * _sparsest(null, eps)
            x = x - basis @ Orthogonal(basis).solve(x - task.x0, np.zeros(null.shape[1])).x
        flat = found.status == "inconsistent" or (least_squares and found.residual > goal)
        terms = math.hypot(2 * norm(np.sqrt(scaled.squared_norms()[1]) * x / units), norm(weights * task.b))
        unsolvable = flat and size * found.residual > _REAL * max(eps, matrix.data_eps) * terms
        if unsolvable and rows is not None:
            # No x fits every row, so the rows' own weights decide. They are stiff, which suits QR best.
            if has_qr:
                return False
            rows, least_squares, goal, noisy = None, True, rtol if task.slope else min(rtol, eps**0.75), True
            weights, units, scaled = _scaled(matrix, None, columns)
            continue
        yield Step(x, 0.0, 0, idle=True, optimal=unsolvable or noisy, error=found.error * size * units.max())
        least_squares, goal = least_squares or m > n or unsolvable, max(rtol, eps**0.4)
    return not has_qr


def null_space(
    task: Task, solver: Solver, scaled: Matrix, x: np.ndarray, most: int
) -> Generator[Step, None, np.ndarray | None]:
    """An orthonormal basis of the nonzero columns' null space; None if it has over `most` vectors, or is in doubt.

    A random vector is recovered from its product just if it has no part in the null space. x is shown meanwhile.
    """
    n, eps, filled = scaled.shape[1], scaled.eps, scaled.squared_norms()[1] > 0
    basis, column, limit = (
        np.empty((n, 0), scaled.dtype),
        scaled.frobenius / math.sqrt(n),
        min(task.maxiter, 20 * n + 1000),
    )
    while True:
        z = (task.rng.standard_normal(n) * filled).astype(scaled.dtype)
        for _ in range(_NULL_REFINEMENTS):
            z -= basis @ (basis.conj().T @ z)
            image, rounding, task.charged = scaled.matvec(z), eps * column * norm(z), task.charged + 1
            if norm(z) <= eps**0.3:
                return basis
            if norm(image) <= _REAL * rounding:
                break
            found = yield from task.delegate(
                solver, scaled, image, lambda _: x, rtol=eps**0.55, atol=8 * rounding, aside=limit
            )
            if found.full_rank:
                return basis
            z -= found.x
        else:
            return None
        # Its squared length is about the number of null vectors still to find.
        if basis.shape[1] >= most or norm(z) ** 2 > 2 * most:
            return None
        basis = np.column_stack([basis, z / norm(z)])


def _sparsest(basis: np.ndarray, eps: float) -> np.ndarray:
    """In echelon form and with rounding set to zero, since scaling back could raise it above the true entries."""
    import scipy.linalg

    pivots = scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    basis = basis @ np.linalg.inv(basis[pivots])
    return np.where(abs(basis) > eps**0.7, basis, 0)


def _scaled(
    matrix: Matrix, rows: np.ndarray | None, columns: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, Matrix]:
    m, n = matrix.shape
    units = np.ones(n) if columns is None else columns
    weights = (
        np.full(m, 2.0 ** -math.frexp(norm(np.sqrt(matrix.squared_norms()[1]) * units))[1]) if rows is None else rows
    )
    return weights, units, matrix.rescaled(weights, units)


def _moved(start: np.ndarray, units: np.ndarray, y: np.ndarray) -> np.ndarray:
    return start + units * y
