"""Keeping b − Ax up to date for a rule that reads it.

The residual is stored behind x, and each direction d has −Ad behind it. The window and the step then update it as
they update x. Every step finds the true residual of its own rows, which shows when the maintained one has drifted.
"""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.family.kernels.workspace import Workspace
from iskrylov.kernels.compilation import helper, inlined, record_type
from iskrylov.kernels.directions import Blocks
from iskrylov.kernels.passes import product
from iskrylov.kernels.rows import Rows, add, length
from iskrylov.kernels.vectors import abs2

COUNTS = record_type(
    integers=(
        "moves",  # The steps since the residual was last computed, or NEVER_COMPUTED.
        "drifted",  # Whether it has been seen to drift since then.
        "chosen",  # The rows that the rule has chosen in all.
    ),
    floats=("rows",),  # The part of a row that has been read and is not yet counted.
)
NEVER_COMPUTED = -1

_ROUNDINGS = 32.0
"""Drift within this many times the rounding of a fresh residual is none."""
_MOST_MOVES_PER_ROW = 4
_FEW_MOVES = 16
"""Drift that is back within this many steps comes from the window."""
_FIRST_ROW: Any = np.int64(0)
"""numba would compile `product` again for the literal 0."""


class MaintainedResidual(NamedTuple):
    """The residual, and the ways to find Ad.

    Attributes:
        r: If it is `carried`, this is the end of the workspace's x. Otherwise it is computed at every step.
        gram: The conjugate of AAᴴ, or empty.
        adjoint, columns: Aᴴ and n; or if the columns of A are not to be used, any matrix and 0.
        counts: One record of the COUNTS.
    """

    r: np.ndarray
    carried: bool
    gram: np.ndarray
    adjoint: Rows
    columns: int
    counts: np.ndarray


@inlined
def refresh(run: Workspace, A: Rows, b: np.ndarray, maintained: MaintainedResidual) -> float:
    """Compute the residual if the maintained one will not do. Return the rows read."""
    counts = maintained.counts[0]
    m = len(b)
    n = run.window.n
    is_recent = 0 < counts.moves < _MOST_MOVES_PER_ROW * m
    if counts.moves == 0 or (maintained.carried and is_recent and not counts.drifted):
        return 0.0

    r = maintained.r
    product(A, None, _FIRST_ROW, m, run.x[:n], r)
    for i in range(m):
        r[i] = b[i] - r[i]
    rows_read = float(m)
    if maintained.carried and counts.drifted and counts.moves < _FEW_MOVES:
        for slot in range(run.state[0].count):
            _renew_stored_image(A, run.window.basis[slot], n, m)
            rows_read += m
    counts.moves = counts.drifted = 0
    return rows_read


@inlined
def look_for_drift(run: Workspace, blocks: Blocks, rows: np.ndarray, maintained: MaintainedResidual) -> None:
    """The maintained residual of these rows must agree with the true one, in half the digits or to rounding."""
    x_mean2 = run.state[0].x_norm2 / run.window.n
    rounding = _ROUNDINGS * run.eps
    gap2 = allowed2 = 0.0
    for k in range(len(rows)):
        i = rows[k]
        if blocks.norms2[i] > 0:
            gap2 += abs2((blocks.r[k] - maintained.r[i]) * 1.0)
            allowed2 += run.eps * abs2(blocks.r[k] * 1.0)
            allowed2 += rounding * rounding * (blocks.norms2[i] * x_mean2 + abs2(blocks.b[i] * 1.0))
    if not gap2 <= allowed2:
        maintained.counts[0].drifted = 1


@inlined
def add_image(run: Workspace, blocks: Blocks, rows: np.ndarray, maintained: MaintainedResidual) -> Any:
    """Put −Ad behind d, in the way that reads fewest entries. Return that work in rows of A."""
    d = run.d
    m = len(maintained.r)
    n = run.window.n
    image = d[n : n + m]

    entries_by_product = blocks.row_length * m
    entries_by_gram = float(m * len(rows)) if len(maintained.gram) else np.inf
    entries_by_columns = 0.0 if maintained.columns else np.inf
    for j in range(maintained.columns):
        entries_by_columns += length(maintained.adjoint, j) if d[j] != 0 else 0

    if entries_by_gram < min(entries_by_columns, entries_by_product):
        for k in range(len(rows)):
            multiplier = blocks.y[k]
            column = maintained.gram[rows[k]]
            for i in range(m):
                image[i] -= multiplier * column[i]
    elif entries_by_columns < entries_by_product:
        for j in range(maintained.columns):
            if d[j] != 0:
                add(maintained.adjoint, j, -d[j], image)
    else:
        _put_image_behind(blocks.A, d, n, m)
    return min(entries_by_gram, entries_by_columns, entries_by_product) / blocks.row_length


@helper
def _put_image_behind(A: Rows, v: np.ndarray, n: int, m: int) -> None:
    """Put −Av behind the first n entries of v."""
    image = v[n : n + m]
    product(A, None, _FIRST_ROW, m, v[:n], image)
    for i in range(m):
        image[i] = -image[i]


@helper
def _renew_stored_image(A: Rows, stored: np.ndarray, n: int, m: int) -> None:
    """The same for a row of the window, which is kept conjugated."""
    for j in range(n):
        stored[j] = np.conj(stored[j])
    _put_image_behind(A, stored, n, m)
    for j in range(n + m):
        stored[j] = np.conj(stored[j])
