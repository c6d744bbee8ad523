"""From a block of rows to a direction.

Every rule turns the block's residuals r into multipliers y, and adds d = Aᴴy to a zeroed vector.
Then γ = ⟨y, r⟩ equals ⟨d, x* − x⟩ for any solution x*.
"""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.kernels.compilation import helper, inlined, kernel
from iskrylov.kernels.passes import fuse
from iskrylov.kernels.rows import Rows, add, dot, dot_pair, fetch
from iskrylov.kernels.vectors import abs2, prefetch

AVERAGE, SWEEP, SYMMETRIC_SWEEP, PROJECTION = range(4)
_AHEAD = 8


class Blocks(NamedTuple):
    """A system as the row loop reads it."""

    A: Rows
    b: np.ndarray
    rule: int
    row_length: float
    """The mean number of entries in a row."""
    norms2: np.ndarray
    """Of each row. A sweep finds them as it goes, and passes over a row whose own is `negligible`."""
    negligible: float
    diagonal: np.ndarray
    """Empty, unless the norm is that of A. A sweep is then Gauss–Seidel's, and `norms2` is this too."""
    weights: np.ndarray
    """Under AVERAGE, the diagonal of SSᴴ."""
    factors: np.ndarray
    """Under PROJECTION, a lower Cholesky factor for each block."""
    r: np.ndarray
    y: np.ndarray


class Direction(NamedTuple):
    """What the step needs to know of a direction, besides the vector."""

    gamma: Any
    spread: float
    """Σ|yᵢ|²‖aᵢ‖², and"""
    spread_b: float
    """Σ|yᵢbᵢ|²: together they size the rounding error of γ."""
    residual2: float
    """Σ|rᵢ|², and"""
    mass: float
    """Σ‖aᵢ‖²: together they estimate the whole residual."""
    rows: int | np.int64


@inlined
def _nothing(y: np.ndarray) -> Direction:
    return Direction(y.dtype.type(0) * 1.0, 0.0, 0.0, 0.0, 0.0, np.int64(0))


@inlined
def _with_row(so_far: Direction, y: Any, r: Any, b: Any, norm2: float) -> Direction:
    size = np.float64(abs2(y))
    return Direction(
        so_far.gamma + np.conj(y) * r,
        so_far.spread + size * norm2,
        so_far.spread_b + size * abs2(b),
        so_far.residual2 + abs2(r),
        so_far.mass + norm2,
        so_far.rows + 1,
    )


@kernel
def summarise(rows: np.ndarray, y: np.ndarray, r: np.ndarray, b: np.ndarray, norms2: np.ndarray) -> Direction:
    """Describe the direction that multipliers y give on these rows, whose residuals are r."""
    direction = _nothing(y)
    for k in range(len(rows)):
        direction = _with_row(direction, y[k], r[k], b[rows[k]], norms2[rows[k]])
    return direction


@helper
def _sweep(
    A: Rows,
    rows: np.ndarray,
    b: np.ndarray,
    negligible: float,
    diagonal: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    d: np.ndarray,
    again: np.bool_,
) -> Direction:
    # The displacement d is kept apart from x. Taking it as a difference afterwards would cancel its digits.
    direction = _nothing(y)
    for k in range(len(rows)):
        # Each row waits on the one before, so the processor does not look this far ahead by itself.
        if k + _AHEAD < len(rows):
            coming = np.int64(rows[np.uint64(k + _AHEAD)])
            fetch(A, coming)
            prefetch(b, coming)
        i = np.int64(rows[k])
        with_x, with_d, norm2 = dot_pair(A, i, x, d)
        if len(diagonal):
            with_d, norm2 = d[i], abs(b.dtype.type(diagonal[i]))
        r = b[i] - with_x
        move = y.dtype.type((r - with_d) * (1 / norm2 if norm2 > negligible else 0.0))
        add(A, i, move, d)
        y[k] = y[k] + move if again else move
        direction = _with_row(direction, move, r, b[i], norm2)
    return direction


@inlined
def _sweeps(blocks: Blocks, rows: np.ndarray, x: np.ndarray, d: np.ndarray) -> Direction:
    y = blocks.y[: len(rows)]
    there = _sweep(blocks.A, rows, blocks.b, blocks.negligible, blocks.diagonal, x, y, d, np.bool_(False))
    if blocks.rule == SWEEP:
        return there
    _reverse(rows, y)
    back = _sweep(blocks.A, rows, blocks.b, blocks.negligible, blocks.diagonal, x, y, d, np.bool_(True))
    _reverse(rows, y)
    gamma, spread, spread_b = there.gamma + back.gamma, there.spread + back.spread, there.spread_b + back.spread_b
    return Direction(gamma, spread, spread_b, there.residual2, there.mass, 2 * len(rows))


@helper
def _reverse(rows: np.ndarray, y: np.ndarray) -> None:
    for k in range(len(rows) // 2):
        other = len(rows) - 1 - k
        rows[k], rows[other], y[k], y[other] = rows[other], rows[k], y[other], y[k]


@helper
def _project(
    A: Rows, rows: np.ndarray, b: np.ndarray, L: np.ndarray, x: np.ndarray, r: np.ndarray, y: np.ndarray, d: np.ndarray
) -> None:
    for k in range(len(rows)):
        r[k] = b[rows[k]] - dot(A, np.int64(rows[k]), x)
        rest = r[k]
        for j in range(k):
            rest -= L[k, j] * y[j]
        y[k] = rest / L[k, k]
    for k in range(len(rows) - 1, -1, -1):
        y[k] /= L[k, k]
        solved = y[k]
        for j in range(k):
            y[j] -= np.conj(L[k, j]) * solved
        add(A, np.int64(rows[k]), solved, d)


@inlined
def block_direction(blocks: Blocks, block: int, rows: np.ndarray, x: np.ndarray, d: np.ndarray, n: int) -> Direction:
    """Add the block's direction to d, and leave its multipliers in `blocks.y`."""
    A, b, r, y = blocks.A, blocks.b, blocks.r, blocks.y
    if blocks.rule == AVERAGE:
        fuse(A, rows, 0, len(rows), 1.0, b, x, blocks.weights, r, d, n)
        for k in range(len(rows)):
            y[k] = r[k] * blocks.weights[rows[k]]
    elif blocks.rule == PROJECTION:
        _project(A, rows, b, blocks.factors[block], x, r, y, d)
    else:
        return _sweeps(blocks, rows, x, d)
    return summarise(rows, y, r, b, blocks.norms2)
