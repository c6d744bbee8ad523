"""Feeding directions to the compiled step, by the fastest route that the sketch and the matrix allow."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from iskrylov import registry
from iskrylov.contracts.rows import RowSketch
from iskrylov.contracts.sketch import checked_draw, is_selection
from iskrylov.errors import NotApplicable
from iskrylov.kernels.directions import AVERAGE, PROJECTION, Blocks, summarise
from iskrylov.kernels.loop import Pace, run_blocks, run_one
from iskrylov.kernels.sampling import next_block
from iskrylov.kernels.step import Run
from iskrylov.matrices.base import Matrix, read_only
from iskrylov.matrices.layout import Layout
from iskrylov.matrices.stored import StoredMatrix
from iskrylov.matrices.streamed import StreamedMatrix
from iskrylov.matrices.threads import slab_count

Feed = Callable[[Run, Pace], None]
"""Takes steps until a pause is due."""

_PYTHON_STEP = 1e5
"""The interpreter's cost for one step, in entries."""
_PAGE = 4096
_NOTHING = np.empty(0)


def make_feed(matrix: Matrix, b: np.ndarray, sketch: Any, rng: np.random.Generator, carried: bool) -> Feed:
    """With `carried`, directions also record their multipliers, after their first n entries."""
    if not isinstance(sketch, RowSketch):
        return _by_products(matrix, b, iter(sketch.draws(matrix.public, rng)), carried)
    if isinstance(matrix, StoredMatrix):
        return _by_rows(Layout(sketch.plan(matrix), matrix, rng), b, carried)
    if sketch.is_identity:
        return _by_fused_passes(matrix, b, None, carried)
    if isinstance(matrix, StreamedMatrix):
        return _Chunks(matrix, b, sketch, rng)
    raise _needs_rows(registry.name_of(sketch), matrix)


def _needs_rows(name: str, matrix: Matrix) -> NotApplicable:
    return NotApplicable(
        f"the sketch {name} reads rows of A, and A is {matrix.kind}; "
        "gaussian, srht, sparse-sign and identity need only products"
    )


def _by_rows(plan: Layout, b: np.ndarray, carried: bool) -> Feed:
    m, n = plan.matrix.shape
    # Dense rows of a page or more read as fast from where they are.
    if plan.copy and not carried and (plan.matrix.sparse or n * b.itemsize < _PAGE):
        b = plan.side_by_side(b)
    matrix, sampler, weights, largest = plan.matrix, plan.sampler, plan.weights, plan.largest
    if plan.rule == AVERAGE and slab_count(matrix.entries * largest / m, n) > 1:
        return _by_fused_passes(matrix, b, plan, carried)
    blocks = Blocks(
        matrix.rows,
        read_only(b),
        plan.rule,
        matrix.entries / m,
        matrix.norms2 if plan.rule in (AVERAGE, PROJECTION) else _NOTHING,
        matrix.negligible,
        weights if weights is not None else np.ones(m) if plan.rule == AVERAGE else _NOTHING,
        plan.factors,
        np.empty(largest, matrix.dtype),
        np.empty(largest, matrix.dtype),
    )
    return lambda run, pace: run_blocks(run, blocks, sampler, pace)


def _by_fused_passes(matrix: Any, b: np.ndarray, plan: Layout | None, carried: bool) -> Feed:
    """Blocks large enough to share among threads; with no plan, all the rows of any kind of matrix."""
    (m, n), norms2, b = matrix.shape, matrix.row_norms2(), read_only(b)
    every = np.arange(m, dtype=np.uint32)

    def feed(run: Run, pace: Pace) -> None:
        while True:
            rows = plan.block(next_block(plan.sampler)) if plan else every
            y = r = np.empty(len(rows), matrix.dtype)
            if plan:
                matrix.fused(1.0, b, run.x[:n], r, run.d[:n], rows, plan.weights)
                y = r if plan.weights is None else (r * plan.weights[rows]).astype(r.dtype, copy=False)
            else:
                matrix.fused(1.0, b, run.x[:n], r, run.d[:n])
            if carried:
                run.d[n + rows] -= y
            if run_one(run, summarise(rows, y, r, b, norms2), matrix.entries * len(rows) / m + _PYTHON_STEP, pace):
                return

    return feed


def _by_products(matrix: Matrix, b: np.ndarray, draws: Iterator[Any], carried: bool) -> Feed:
    """Any sketch: d = Aᴴ(S(Sᴴr)), so that SᴴA is never formed."""
    (m, n), norms2, b = matrix.shape, matrix.row_norms2(), read_only(b)
    every = np.arange(m, dtype=np.uint32)

    def feed(run: Run, pace: Pace) -> None:
        x = run.x[:n]
        for drawn in draws:
            S = checked_draw(drawn, m)
            if not is_selection(S):
                rows, r = every, b - matrix.matvec(x)
                y = _weigh(S, r)
                run.d[:n] = matrix.rmatvec(y)
            elif isinstance(matrix, StoredMatrix):
                rows = S.astype(np.uint32)
                y = r = b[rows] - matrix.matvec(x, rows)
                run.d[:n] = matrix.rmatvec(y, rows)
            else:
                raise _needs_rows("that was given", matrix)
            if carried:
                np.subtract.at(run.d[n:], rows, y)
            direction = summarise(rows, y, r, b, norms2)
            if not np.isfinite(direction.gamma) and np.isfinite(direction.residual2) and direction.residual2 < 1e200:
                raise ValueError("the sketch yielded an S with NaN, infinite or enormous entries")
            # Two products read the rows twice.
            run.state["rows"] += len(rows)
            if run_one(run, direction, 2 * matrix.entries * len(rows) / m + _PYTHON_STEP, pace):
                return
        raise ValueError("the sketch stopped yielding: its draws method must go on for ever")

    return feed


def _weigh(S: Any, r: np.ndarray) -> np.ndarray:
    """SSᴴr."""
    y = np.asarray(S @ (S.rmatvec(r) if hasattr(S, "rmatvec") else (S.T @ r.conj()).conj()))
    if y.dtype.kind == "c" and r.dtype.kind != "c":
        # For a real system, a complex S acts as its real and imaginary parts side by side.
        y = y.real
    return np.ascontiguousarray(y, r.dtype)


class _Chunks:
    """A row sketch on a matrix on disk: one pass's worth of draws on each chunk, the chunks in random order.

    Rows that a verifying pass has found unsatisfied join every chunk from then on.
    """

    def __init__(self, matrix: StreamedMatrix, b: np.ndarray, sketch: RowSketch, rng: np.random.Generator) -> None:
        self._matrix, self._b, self._sketch, self._rng = matrix, b, sketch, rng
        self._waiting: list[int] = []
        self._suspects = matrix.suspects
        self._rows_left = 0.0

    def __call__(self, run: Run, pace: Pace) -> None:
        if self._rows_left <= 0 or self._suspects is not self._matrix.suspects:
            self._load()
        before = run.state["rows"][0]
        self._feed(run, pace._replace(rows=min(pace.rows, self._rows_left)))
        self._rows_left -= run.state["rows"][0] - before

    def _load(self) -> None:
        matrix = self._matrix
        self._waiting = self._waiting or self._rng.permutation(matrix.chunks).tolist()
        start, chunk = matrix.read(self._waiting.pop())
        b = self._b[start : start + chunk.shape[0]]
        self._suspects = matrix.suspects
        if len(self._suspects):
            rows = read_only(np.concatenate([chunk.values, matrix.suspect_rows]))
            chunk, b = StoredMatrix(rows, matrix.shape[1], matrix.threads), np.concatenate([b, self._b[self._suspects]])
        self._rows_left = float(chunk.shape[0])
        self._feed = _by_rows(Layout(self._sketch.plan(chunk), chunk, self._rng), b, False)
