"""G = LLᴴ by supernodes, each of which gathers the updates of earlier ones and is then factored (Ng and Peyton, 1993).

Nearly all the flops are in products of dense blocks.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from iskrylov.cholesky.gemm import Gemm, subtract_product
from iskrylov.cholesky.hermitian import Diagonal, Hermitian, NotDefinite, require_room, signed
from iskrylov.cholesky.subtrees import share_out
from iskrylov.cholesky.supernodes import Supernodes
from iskrylov.toolkit import helper, kernel

_EPS = float(np.finfo(float).eps)
_COLUMNS_WITHOUT_BLAS = 8
"""A power of two. Within a block, this many columns at a time are factored by plain loops."""


class _Workspace(NamedTuple):
    """One thread's.

    Attributes:
        positions: For each row of the present block, how far down it is.
        update: The product that one source subtracts from that block.
        update_positions: Where each row of that product goes.
    """

    gemm: Gemm
    positions: np.ndarray
    update: np.ndarray
    update_positions: np.ndarray


class SupernodalFactor:
    """The blocks of L are in `values`. Each entry of its diagonal is stored as its inverse."""

    def __init__(self, G: Hermitian, diagonal: Diagonal, pattern: Supernodes, threads: int | None) -> None:
        dtype = G.data.dtype
        entries = int(pattern.value_starts[-1])
        require_room(entries, G)
        self._pattern = pattern
        self._values = np.zeros(entries, dtype)
        self._greatest_height = int(np.diff(pattern.row_starts).max())
        largest_block = int(np.diff(pattern.value_starts).max())
        of_this_thread = threading.local()

        def work(runs: np.ndarray, first_source: int, end_of_sources: int) -> None:
            if not hasattr(of_this_thread, "workspace"):
                of_this_thread.workspace = _Workspace(
                    gemm=Gemm.of(dtype),
                    positions=np.empty(G.size, np.uint32),
                    update=np.empty(largest_block, dtype),
                    update_positions=np.empty(self._greatest_height, np.uint32),
                )
            workspace = of_this_thread.workspace
            if not _factor(G, diagonal, pattern, self._values, workspace, runs, first_source, end_of_sources):
                raise NotDefinite

        share_out(work, pattern, threads)

    def solve(self, v: np.ndarray) -> np.ndarray:
        pattern = self._pattern
        y = np.asarray(v, self._values.dtype).take(pattern.order)
        part = np.empty(self._greatest_height, y.dtype)
        _substitute(pattern.columns, pattern.row_starts, pattern.rows, pattern.value_starts, self._values, y, part)
        return y.take(pattern.places)

    def pivots(self) -> np.ndarray:
        pattern = self._pattern
        widths = np.diff(pattern.columns)
        strides = np.diff(pattern.row_starts) + 1
        for_column_zero = pattern.value_starts[:-1] - pattern.columns[:-1] * strides
        places = for_column_zero.repeat(widths) + np.arange(len(pattern.order)) * strides.repeat(widths)
        return self._values[places].real ** -2


@kernel
def _factor(
    G: Hermitian,
    diagonal: Diagonal,
    pattern: Supernodes,
    values: np.ndarray,
    workspace: _Workspace,
    runs: np.ndarray,
    first_source: int,
    end_of_sources: int,
) -> bool:
    """Apply the updates from this range of sources to each run of supernodes. False means that G is not definite.

    A range from 0 begins a supernode, and one that reaches past it finishes it.
    """
    # A kernel takes far longer to compile if it reads the fields of a large tuple again and again.
    indptr, indices, data = G
    order, places, columns, row_starts, rows, value_starts, update_starts, sources, offsets, _ = pattern
    gemm = workspace.gemm
    positions = workspace.positions
    diagonal_values = diagonal.values
    for run in range(len(runs)):
        for target in range(runs[run, 0], runs[run, 1]):
            first = columns[target]
            width = columns[target + 1] - first
            height = row_starts[target + 1] - row_starts[target]
            block = values[value_starts[target] :]
            for k in range(height):
                positions[rows[row_starts[target] + k]] = k

            for j in range(width if first_source == 0 else 0):
                row = order[first + j]
                block[j * height + j] = diagonal_values[row]
                for entry in range(indptr[row], indptr[row + 1]):
                    i = places[indices[entry]]
                    if i > first + j:
                        block[j * height + positions[i]] = np.conj(data[entry])

            for number in range(update_starts[target], update_starts[target + 1]):
                source = sources[number]
                if not first_source <= source < end_of_sources:
                    continue
                offset = offsets[number]
                source_rows = rows[row_starts[source] + offset : row_starts[source + 1]]
                part = values[value_starts[source] + offset :]
                source_width = columns[source + 1] - columns[source]
                _update(block, height, width, part, offset + len(source_rows), source_width, source_rows, workspace)

            if target < end_of_sources:
                own_rows = order[first : first + width]
                if not _factor_block(block, height, own_rows, diagonal, gemm):
                    return False
    return True


@helper
def _update(
    block: np.ndarray,
    height: int,
    width: int,
    part: np.ndarray,
    source_height: int,
    source_width: int,
    rows: np.ndarray,
    workspace: _Workspace,
) -> None:
    """Subtract from the block the product of a source's lower `part`, which has these rows, with its own adjoint."""
    gemm, positions, update, update_positions = workspace
    m = len(rows)
    n = signed(0)
    for k in range(m):
        update_positions[k] = positions[rows[k]]
        if update_positions[k] < width:
            n += 1

    top = signed(update_positions[0])
    if update_positions[m - 1] - top == m - 1:  # The rows are together, so the product can go straight to its place.
        subtract_product(gemm, part, source_height, block[top * height + top :], height, m, n, source_width, 1.0)
        return
    subtract_product(gemm, part, source_height, update, m, m, n, source_width, 0.0)
    for j in range(n):
        column = block[update_positions[j] * height :]
        change = update[j * m :]
        for k in range(np.uint64(j), np.uint64(m)):
            column[update_positions[k]] += change[k]


@helper
def _factor_block(block: np.ndarray, height: int, own_rows: np.ndarray, diagonal: Diagonal, gemm: Gemm) -> bool:
    """Dense Cholesky by halves: once a left half is done, one product updates the right half.

    The half that ends before column j is as wide as the greatest power of two that divides j.
    """
    width = len(own_rows)
    for j in range(width):
        column = block[j * height + j :]
        since_product = j % _COLUMNS_WITHOUT_BLAS
        if j > 0 and since_product == 0:
            half = j & -j
            left_half = block[(j - half) * height + j :]
            subtract_product(gemm, left_half, height, column, height, height - j, min(half, width - j), half, 1.0)
        for earlier in range(j - since_product, j):
            other = block[earlier * height + j :]
            multiple = np.conj(other[0])
            for k in range(height - j):
                column[k] -= multiple * other[k]

        pivot = column[0].real
        floor = diagonal.floors[own_rows[j]]
        if -floor <= pivot <= _EPS * diagonal.values[own_rows[j]]:
            pivot = floor
        if not pivot > 0:
            return False
        scale = 1 / math.sqrt(pivot)
        for k in range(height - j):
            column[k] *= scale
        column[0] = scale
    return True


@kernel
def _substitute(
    columns: np.ndarray,
    row_starts: np.ndarray,
    all_rows: np.ndarray,
    value_starts: np.ndarray,
    values: np.ndarray,
    y: np.ndarray,
    part: np.ndarray,
) -> None:
    """y ← L⁻ᴴL⁻¹y. `part` holds the entries of y that belong to the rows of one block."""
    count = len(columns) - 1
    for turn in range(2 * count):
        is_forward = turn < count
        s = turn if is_forward else 2 * count - 1 - turn
        width = columns[s + 1] - columns[s]
        rows = all_rows[row_starts[s] : row_starts[s + 1]]
        height = len(rows)
        for k in range(height):
            part[k] = y[rows[k]]
        if is_forward:
            for j in range(width):
                column = values[value_starts[s] + j * height :]
                solved = part[j] * column[j].real
                for k in range(np.uint64(j + 1), np.uint64(height)):
                    part[k] -= column[k] * solved
                part[j] = solved
        else:
            for j in range(width - 1, -1, -1):
                column = values[value_starts[s] + j * height :]
                total = part[j]
                for k in range(np.uint64(j + 1), np.uint64(height)):
                    total -= np.conj(column[k]) * part[k]
                part[j] = total * column[j].real
        for k in range(height if is_forward else width):
            y[rows[k]] = part[k]
