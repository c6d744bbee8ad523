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
_ROWS_FETCHED_AHEAD = 8


class Blocks(NamedTuple):
    """A system as the row loop reads it.

    Attributes:
        rule: How a block's residuals become multipliers: AVERAGE, SWEEP, SYMMETRIC_SWEEP or PROJECTION.
        row_length: The mean number of entries in a row.
        norms2: The squared norm of each row. A sweep does not need it, since it finds them as it goes.
        negligible: A sweep passes over a row whose squared norm is no more than this.
        diagonal: That of A, if errors are measured in the norm of A, and otherwise empty. A sweep is then
            Gauss–Seidel's, and `norms2` is this too.
        weights: Under AVERAGE, the diagonal of SSᴴ.
        factors: Under PROJECTION, a lower Cholesky factor for each block.
        r, y: Room for one block's residuals and multipliers.
    """

    A: Rows
    b: np.ndarray
    rule: int
    row_length: float
    norms2: np.ndarray
    negligible: float
    diagonal: np.ndarray
    weights: np.ndarray
    factors: np.ndarray
    r: np.ndarray
    y: np.ndarray


class Direction(NamedTuple):
    """What the step needs to know of a direction, besides the vector. Each sum is over the block's rows.

    Attributes:
        gamma: ⟨y, r⟩.
        row_terms2, b_terms2: Σ|yᵢ|²‖aᵢ‖² and Σ|yᵢbᵢ|², which give the size of the rounding error in γ.
        residual2, frobenius2: Σ|rᵢ|² and Σ‖aᵢ‖², which give an estimate of the whole residual.
        rows: How many were read.
    """

    gamma: Any
    row_terms2: float
    b_terms2: float
    residual2: float
    frobenius2: float
    rows: int | np.int64


@inlined
def _of_no_rows(y: np.ndarray) -> Direction:
    zero_in_double_precision = y.dtype.type(0) * 1.0
    return Direction(zero_in_double_precision, 0.0, 0.0, 0.0, 0.0, np.int64(0))


@inlined
def _with_row(so_far: Direction, y: Any, r: Any, b: Any, norm2: float) -> Direction:
    y2 = np.float64(abs2(y))
    return Direction(
        so_far.gamma + np.conj(y) * r,
        so_far.row_terms2 + y2 * norm2,
        so_far.b_terms2 + y2 * abs2(b),
        so_far.residual2 + abs2(r),
        so_far.frobenius2 + norm2,
        so_far.rows + 1,
    )


@inlined
def _summary(rows: np.ndarray, y: np.ndarray, r: np.ndarray, b: np.ndarray, norms2: np.ndarray) -> Direction:
    direction = _of_no_rows(y)
    for k in range(len(rows)):
        direction = _with_row(direction, y[k], r[k], b[rows[k]], norms2[rows[k]])
    return direction


@kernel
def summarise(rows: np.ndarray, y: np.ndarray, r: np.ndarray, b: np.ndarray, norms2: np.ndarray) -> Direction:
    """Describe the direction that multipliers y give on these rows, whose residuals are r."""
    return _summary(rows, y, r, b, norms2)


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
    is_second_sweep: np.bool_,
) -> Direction:
    """Project x + d onto each row in turn. d is kept apart from x, since a difference would cancel its digits."""
    direction = _of_no_rows(y)
    for k in range(len(rows)):
        # Each row waits on the one before, so the processor does not look this far ahead by itself.
        if k + _ROWS_FETCHED_AHEAD < len(rows):
            coming = np.int64(rows[np.uint64(k + _ROWS_FETCHED_AHEAD)])
            fetch(A, coming)
            prefetch(b, coming)

        i = np.int64(rows[k])
        with_x, with_d, norm2 = dot_pair(A, i, x, d)
        if len(diagonal):  # In the norm of A, d holds A times the displacement.
            with_d = d[i]
            norm2 = abs(b.dtype.type(diagonal[i]))
        r = b[i] - with_x
        inverse_norm2 = 1 / norm2 if norm2 > negligible else 0.0
        multiplier = y.dtype.type((r - with_d) * inverse_norm2)
        add(A, i, multiplier, d)
        y[k] = y[k] + multiplier if is_second_sweep else multiplier
        direction = _with_row(direction, multiplier, r, b[i], norm2)
    return direction


@inlined
def _sweeps(blocks: Blocks, rows: np.ndarray, x: np.ndarray, d: np.ndarray) -> Direction:
    y = blocks.y[: len(rows)]
    forward = _sweep(blocks.A, rows, blocks.b, blocks.negligible, blocks.diagonal, x, y, d, np.bool_(False))
    if blocks.rule == SWEEP:
        return forward
    _reverse(rows, y)
    backward = _sweep(blocks.A, rows, blocks.b, blocks.negligible, blocks.diagonal, x, y, d, np.bool_(True))
    _reverse(rows, y)
    return Direction(
        forward.gamma + backward.gamma,
        forward.row_terms2 + backward.row_terms2,
        forward.b_terms2 + backward.b_terms2,
        forward.residual2,
        forward.frobenius2,
        2 * len(rows),
    )


@helper
def _reverse(rows: np.ndarray, y: np.ndarray) -> None:
    for k in range(len(rows) // 2):
        other = len(rows) - 1 - k
        rows[k], rows[other] = rows[other], rows[k]
        y[k], y[other] = y[other], y[k]


@helper
def _project(
    A: Rows, rows: np.ndarray, b: np.ndarray, L: np.ndarray, x: np.ndarray, r: np.ndarray, y: np.ndarray, d: np.ndarray
) -> None:
    """The exact projection onto a block: solve LLᴴy = r by two substitutions, and add Aᴴy to d."""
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
    r = blocks.r
    y = blocks.y
    if blocks.rule == AVERAGE:
        fuse(blocks.A, rows, 0, len(rows), 1.0, blocks.b, x, blocks.weights, r, d, n)
        for k in range(len(rows)):
            y[k] = r[k] * blocks.weights[rows[k]]
    elif blocks.rule == PROJECTION:
        _project(blocks.A, rows, blocks.b, blocks.factors[block], x, r, y, d)
    else:
        return _sweeps(blocks, rows, x, d)
    return _summary(rows, y, r, blocks.b, blocks.norms2)
