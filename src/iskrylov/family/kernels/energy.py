"""The operations of `kernels.geometry`, in the norm of a positive definite A.

The direction is the vector of multipliers y itself. `run.d` holds Ay, and then −y behind it, and so does each row of
the window. An inner product in the norm of A then needs no product with A.
"""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.family.kernels.window import project_on_window
from iskrylov.kernels.directions import Blocks
from iskrylov.kernels.rows import collect
from iskrylov.kernels.vectors import abs2, clear, inner

_ROUNDINGS = 4
"""A curvature within this many ε of the squares of its terms is zero."""


class Energy(NamedTuple):
    """What the loop keeps for this geometry.

    Attributes:
        weights: That of each |xⱼ|² in the state's `x_norm2`, from which the rounding in Ax is estimated.
        curvature: Its one entry receives ⟨y, Ay⟩ for a direction that is listed.
    """

    weights: np.ndarray
    curvature: np.ndarray


def as_list(run: Any, blocks: Blocks, rows: np.ndarray) -> Any:
    """With no window, Ay is needed only for ⟨y, Ay⟩, so y alone is listed."""
    if len(run.window.basis) or len(rows) > len(run.values):
        return np.int64(0)
    run.geometry.curvature[0] = 0
    for k in range(len(rows)):
        run.geometry.curvature[0] += (np.conj(blocks.y[k]) * run.d[rows[k]]).real
    for i in rows:  # This only clears d.
        collect(blocks.A, np.int64(i), run.d, run.columns, run.values, np.int64(0))
    for k in range(len(rows)):
        run.columns[k] = rows[k]
        run.values[k] = blocks.y[k]
    return np.int64(len(rows))


def length2(run: Any, listed: int, terms2: float) -> float:
    """⟨y, Ay⟩. If that is clearly negative, A is marked as indefinite and the loop is made to pause."""
    n = run.window.n
    curvature = run.geometry.curvature[0] if listed else -np.float64(inner(run.d, run.d[n:], n).real)
    if terms2 == 0:
        return abs(curvature)
    if curvature < -np.sqrt(run.eps) * terms2 < 0:
        state = run.state[0]
        state.indefinite = 1
        state.nulls = state.most_nulls
    if curvature <= _ROUNDINGS * run.eps * terms2:
        return 0.0
    return curvature


def components(run: Any, state: Any, listed: int) -> bool:
    """⟨Apᵢ, y⟩ for each stored pᵢ."""
    window = run.window
    minus_y = run.d[window.n :]
    project_on_window(window, state.count, state.head, minus_y, run.columns[:0], run.values[:0])
    for i in range(state.count):
        window.w[i] = window.h[i] = -window.h[i]
    return True


def move(run: Any, state: Any, delta: Any, decrement: float, listed: int) -> None:
    x = run.x
    weights = run.geometry.weights
    if listed:
        weighted_norm2 = state.x_norm2
        for k in range(listed):
            j = run.columns[k]
            weighted_norm2 -= weights[j] * abs2(x[j])
            x[j] += delta * run.values[k]
            weighted_norm2 += weights[j] * abs2(x[j])
    else:
        n = run.window.n
        minus_p = run.d[n:]
        weighted_norm2 = 0.0
        for i in range(n):
            x[i] -= delta * minus_p[i]
            weighted_norm2 += weights[i] * abs2(x[i])
        clear(run.d)
        state.work += 2 * n
    state.x_norm2 = max(0.0, weighted_norm2)
