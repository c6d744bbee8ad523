"""Solving a system whose rows or columns differ greatly, by running a method on a scaled copy.

Scaling rows changes no solution of Ax = b, but changes the weights of least squares. Scaling columns changes which
solution is the nearest, unless there is only one. So each is tried, and undone as far as it turns out to matter.
"""

import math
from collections.abc import Generator
from functools import partial

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.damping import bounds_null_error
from iskrylov.solvers.direct import by_qr, qr_is_affordable
from iskrylov.solvers.null_space import MOST_NULL_VECTORS, Solver, nearest, null_space
from iskrylov.toolkit import Matrix, Remark, Steps, norm, powers_of_two

_ROUNDS = 5
_REAL = 30.0
"""A scaled least-squares residual is real if it is this many times its rounding."""


def in_any_units(task: Task, solver: Solver) -> Steps:
    """`solver` itself, unless A is badly scaled."""
    if not task.matrix.surveyed:
        return _until_surveyed(task, solver)
    balance = task.matrix.balance
    # The rows of a damped problem are weights, however they differ.
    badly = balance.badly_scaled and not (task.damped and balance.imbalances[1] < balance.BADLY_SCALED)
    return rescaled(task, solver) if badly else solver(task)


def _until_surveyed(task: Task, solver: Solver) -> Steps:
    """A matrix on disk shows its scaling only in its first full pass."""
    matrix, start = task.matrix, task.x0.copy()
    steps = solver(task)
    while not (matrix.surveyed and matrix.balance.badly_scaled):
        if (step := next(steps, None)) is None:
            return
        yield step
    yield from rescaled(task.replace(x0=start), solver)


def rescaled(task: Task, solver: Solver) -> Steps:
    """`solver` on the equilibrated system, or on as much of it as keeps the answer; `qr` where that is not enough."""
    matrix, balance = task.matrix, task.matrix.balance
    has_qr = qr_is_affordable(matrix)
    rows, columns = (None, powers_of_two(balance.unit_columns)) if task.damped else balance.scalings
    if (columns is None or matrix.shape[0] >= matrix.shape[1]) and (
        yield from rounds(task, solver, rows, columns, has_qr)
    ):
        return
    if has_qr:
        yield Remark(stage="qr", method="qr", options={})
        yield from by_qr(task)
    elif columns is not None:
        rows = np.where(balance.unit_rows > 0, balance.unit_rows, balance.unit_rows.max())
        yield from rounds(task, solver, None if task.damped else rows, None, False)


def rounds(
    task: Task, solver: Solver, rows: np.ndarray | None, columns: np.ndarray | None, has_qr: bool
) -> Generator[Step | Remark, None, bool]:
    """Each round solves for a correction, which repairs what the scaled norm has let through.

    Return False if the columns should not have been scaled, or if `qr` is at hand to do better.
    """
    matrix, x, null = task.matrix, task.x0, None
    (m, n), eps = matrix.shape, matrix.eps
    rtol = max(task.tolerance / (norm(task.b) or math.inf), 8 * eps)
    names = [name for name, side in (("rows", rows), ("columns", columns)) if side is not None]
    yield Remark(stage=f"scaled {' and '.join(names)}")
    weights, units, scaled = _scaled(matrix, rows, columns)
    least_squares, goal, noisy = rows is None and not task.objective.consistent, rtol, False
    error = 0.0
    for _ in range(_ROUNDS):
        yield Remark(passes=bool(x.any()))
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
                if found.full_rank or task.damped
                else (yield from null_space(task, solver, scaled, x, 0 if has_qr else MOST_NULL_VECTORS))
            )
            if null is None:
                return False
        if null is not None:
            x = nearest(x, task.x0, null, units, eps)
        flat = found.status == "inconsistent" or (least_squares and found.residual > goal)
        terms = math.hypot(2 * norm(np.sqrt(scaled.squared_norms()[1]) * x / units), norm(weights * task.b))
        unsolvable = flat and size * found.residual > _REAL * matrix.entry_eps * terms
        if unsolvable and rows is not None:
            # No x fits every row, so the rows' own weights decide. They are stiff, which suits QR best.
            if has_qr:
                return False
            rows, least_squares, goal, noisy = None, True, rtol if task.normal_tolerance else min(rtol, eps**0.75), True
            weights, units, scaled = _scaled(matrix, None, columns)
            continue
        # A later round knows only the error of its own correction.
        error = math.hypot(error, found.error * size * units.max())
        if task.damped and columns is not None and goal > 8 * eps and not bounds_null_error(task, x):
            yield Remark(passes=2)
            goal = 8 * eps
            continue
        yield Step(x, 0.0, 0, idle=True, optimal=unsolvable or noisy, error=error)
        least_squares, goal = least_squares or m > n or unsolvable, max(rtol, eps**0.4)
    return not has_qr


def _scaled(
    matrix: Matrix, rows: np.ndarray | None, columns: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, Matrix]:
    m, n = matrix.shape
    units = np.ones(n) if columns is None else columns
    weights = (
        np.full(m, 2.0 ** -math.frexp(norm(np.sqrt(matrix.squared_norms()[1]) * units))[1]) if rows is None else rows
    )
    key = "scaled", weights.tobytes(), units.tobytes()
    return weights, units, matrix.cache.once(key, lambda: matrix.rescaled(weights, units))


def _moved(start: np.ndarray, units: np.ndarray, y: np.ndarray) -> np.ndarray:
    return start + units * y
