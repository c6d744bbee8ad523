"""Keeping b − Ax up to date for a rule that reads it.

The residual rides behind x, and each direction d brings −Ad behind it. The window and the step then update it as
they update x. Every step finds the true residual of its own rows, which shows when the kept one has drifted.
"""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.family.kernels.step import Run
from iskrylov.kernels.compilation import helper, inlined
from iskrylov.kernels.directions import Blocks
from iskrylov.kernels.passes import product
from iskrylov.kernels.rows import Rows, add, length
from iskrylov.kernels.vectors import abs2

COUNTS = np.dtype([("moves", "i8"), ("drifted", "i8"), ("rows", "f8"), ("chosen", "i8")])
"""The steps since the residual was last computed, or −1 at the start; whether it is seen to have drifted; the part
of a row that has been read and is not yet counted; and the rows chosen in all."""
_ROUNDINGS = 32.0
"""Drift within this many times the rounding of a fresh residual is none."""
_MOST_MOVES_PER_ROW = 4
_ZERO: Any = np.int64(0)
_SOON = 16
"""Drift that is back within this many steps comes from the window."""


class MaintainedResidual(NamedTuple):
    """The ways to find Ad. Each may be empty."""

    r: np.ndarray
    """The residual: the end of the run's x if it is `carried`. Otherwise it is computed at every step."""
    carried: bool
    gram: np.ndarray
    """The conjugate of AAᴴ."""
    adjoint: Rows
    columns: int
    """n if `adjoint` is Aᴴ, and otherwise 0."""
    counts: np.ndarray


@helper
def _negative_product(A: Rows, v: np.ndarray, n: int, m: int) -> None:
    """Put −Av behind the first n entries of v."""
    image = v[n : n + m]
    product(A, None, _ZERO, m, v[:n], image)
    for i in range(m):
        image[i] = -image[i]


@inlined
def refresh(run: Run, A: Rows, b: np.ndarray, maintained: MaintainedResidual) -> float:
    """Compute the residual if the kept one will not do. Return the rows read."""
    counts, r, n, m = maintained.counts[0], maintained.r, run.window.n, len(b)
    state, reads = run.state[0], 0.0
    if counts.moves != 0 and (
        not maintained.carried or counts.drifted or not 0 < counts.moves < _MOST_MOVES_PER_ROW * m
    ):
        product(A, None, _ZERO, m, run.x[:n], r)
        for i in range(m):
            r[i] = b[i] - r[i]
        reads += m
        if maintained.carried and counts.drifted and counts.moves < _SOON:
            for slot in range(state.count):
                _mend(A, run.window.basis[slot], n, m)
                reads += m
        counts.moves = counts.drifted = 0
    return reads


@helper
def _mend(A: Rows, stored: np.ndarray, n: int, m: int) -> None:
    """The window keeps its vectors conjugated."""
    for j in range(n):
        stored[j] = np.conj(stored[j])
    _negative_product(A, stored, n, m)
    for j in range(n + m):
        stored[j] = np.conj(stored[j])


@inlined
def watch(run: Run, blocks: Blocks, rows: np.ndarray, maintained: MaintainedResidual) -> None:
    """Compare the kept residual of these rows with the true one, in half the digits."""
    gap2 = allowed2 = 0.0
    x_mean2, rounding = run.state[0].x_norm2 / run.window.n, _ROUNDINGS * run.eps
    for k in range(len(rows)):
        i = rows[k]
        if blocks.norms2[i] > 0:
            gap2 += abs2((blocks.r[k] - maintained.r[i]) * 1.0)
            allowed2 += run.eps * abs2(blocks.r[k] * 1.0)
            allowed2 += rounding * rounding * (blocks.norms2[i] * x_mean2 + abs2(blocks.b[i] * 1.0))
    maintained.counts[0].drifted |= not gap2 <= allowed2


@inlined
def add_image(run: Run, blocks: Blocks, rows: np.ndarray, maintained: MaintainedResidual) -> Any:
    """Put −Ad behind d, in the way that reads fewest entries. Return that work in rows of A."""
    d, n, m = run.d, run.window.n, len(maintained.r)
    image, by_product = d[n : n + m], blocks.row_length * m
    by_gram = float(m * len(rows)) if len(maintained.gram) else np.inf
    by_columns = 0.0 if maintained.columns else np.inf
    for j in range(maintained.columns):
        by_columns += length(maintained.adjoint, j) if d[j] != 0 else 0
    if by_gram < min(by_columns, by_product):
        for k in range(len(rows)):
            weight, column = blocks.y[k], maintained.gram[rows[k]]
            for i in range(m):
                image[i] -= weight * column[i]
    elif by_columns < by_product:
        for j in range(maintained.columns):
            if d[j] != 0:
                add(maintained.adjoint, j, -d[j], image)
    else:
        _negative_product(blocks.A, d, n, m)
    return min(by_gram, by_columns, by_product) / blocks.row_length
