"""Samplers for a sketch that is a plan of fixed blocks."""

from typing import Any

import numpy as np

from iskrylov.family.kernels.loop import run_blocks, run_one
from iskrylov.family.kernels.step import Run
from iskrylov.family.rows import RowSketch
from iskrylov.family.samplers.base import PYTHON_STEP, Sampler, blocks_of
from iskrylov.kernels.directions import AVERAGE, summarise
from iskrylov.kernels.pauses import YieldAt
from iskrylov.kernels.sampling import next_block
from iskrylov.matrices.base import read_only
from iskrylov.matrices.layout import Layout
from iskrylov.matrices.stored import StoredMatrix
from iskrylov.matrices.streamed import StreamedMatrix
from iskrylov.matrices.threads import slab_count

_PAGE = 4096


def by_rows(plan: Layout, b: np.ndarray, carried: bool) -> Sampler:
    """Wholly in compiled code, unless the blocks are large."""
    m, n = plan.matrix.shape
    # Dense rows of a page or more read as fast from where they are.
    if plan.copy and not carried and (plan.matrix.sparse or n * b.itemsize < _PAGE):
        b = plan.side_by_side(b)
    matrix, sampler, largest = plan.matrix, plan.sampler, plan.largest
    if plan.rule == AVERAGE and slab_count(matrix.entries * largest / m, n) > 1:
        return by_fused_passes(matrix, b, plan, carried)
    blocks = blocks_of(matrix, b, largest, plan)
    return lambda run, yield_at: run_blocks(run, blocks, sampler, yield_at)


def by_fused_passes(matrix: Any, b: np.ndarray, plan: Layout | None, carried: bool) -> Sampler:
    """Blocks large enough to share among threads; with no plan, all the rows of any kind of matrix."""
    (m, n), norms2, b = matrix.shape, matrix.row_norms2(), read_only(b)
    every = np.arange(m, dtype=np.uint32)

    def sampler(run: Run, yield_at: YieldAt) -> None:
        while True:
            rows = plan.block(next_block(plan.sampler)) if plan else every
            y = r = np.empty(len(rows), matrix.dtype)
            if plan:
                matrix.fused(1.0, b, run.x[:n], r, run.d[:n], rows, plan.weights)
                y = r if plan.weights is None else (r * plan.weights[rows]).astype(r.dtype, copy=False)
            else:
                matrix.fused(1.0, b, run.x[:n], r, run.d[:n])
            run.state[0]["rows"] += (matrix.fused_passes - 1) * len(rows)
            if carried:
                run.d[n + rows] -= y
            if run_one(run, summarise(rows, y, r, b, norms2), matrix.entries * len(rows) / m + PYTHON_STEP, yield_at):
                return

    return sampler


class Chunks:
    """A row sketch on a matrix on disk: one pass's worth of draws on each chunk, the chunks in random order.

    Rows that a verifying pass has found unsatisfied join every chunk from then on.
    """

    def __init__(self, matrix: StreamedMatrix, b: np.ndarray, sketch: RowSketch, rng: np.random.Generator) -> None:
        self._matrix, self._b, self._sketch, self._rng = matrix, b, sketch, rng
        self._waiting: list[int] = []
        self._worst = matrix.worst
        self._rows_left = 0.0

    def __call__(self, run: Run, yield_at: YieldAt) -> None:
        if self._rows_left <= 0 or self._worst is not self._matrix.worst:
            self._load()
        before = run.state["rows"][0]
        self._sampler(run, yield_at._replace(rows=min(yield_at.rows, self._rows_left)))
        self._rows_left -= run.state["rows"][0] - before

    def _load(self) -> None:
        matrix = self._matrix
        self._waiting = self._waiting or self._rng.permutation(matrix.chunks).tolist()
        start, chunk = matrix.read(self._waiting.pop())
        b = self._b[start : start + chunk.shape[0]]
        self._worst = matrix.worst
        if self._worst and len(self._worst[0]):
            rows = read_only(np.concatenate([chunk.values, self._worst[1]]))
            chunk, b = StoredMatrix(rows, matrix.shape[1], matrix.threads), np.concatenate([b, self._b[self._worst[0]]])
        self._rows_left = float(chunk.shape[0])
        self._sampler = by_rows(Layout(self._sketch.plan(chunk), chunk, self._rng), b, False)
