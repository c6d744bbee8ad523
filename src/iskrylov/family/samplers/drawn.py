"""Samplers for a sketch that gives each S from Python."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import accumulate, islice
from struct import Struct
from typing import Any

import numpy as np

from iskrylov.family.kernels.loop import run_blocks, run_one
from iskrylov.family.kernels.step import Run
from iskrylov.family.samplers.base import PYTHON_STEP, blocks_of, needs_rows
from iskrylov.family.sketch import AdaptiveSketch, checked_draw, is_selection
from iskrylov.family.state import State, outside
from iskrylov.kernels.directions import Blocks, summarise
from iskrylov.kernels.pauses import YieldAt
from iskrylov.kernels.sampling import LISTED, BlockSampler
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import Matrix, read_only
from iskrylov.matrices.stored import StoredMatrix

_SOON_AHEAD, _MOST_AHEAD, _AHEAD_SHARE = 256, 2048, 0.125
"""Lists of rows are drawn ahead, so that one call steps on many: soon this many, and then this share of the run."""
_MOST_ROWS_AHEAD = 2**14
_NO_TABLE = np.empty(0), np.empty(0, np.int64)
_INT64 = np.dtype(np.int64)
_pack = Struct("q").pack
_INTEGERS = frozenset({int, np.int64, np.int32})


class _FromPython(ABC):
    """Lists of rows go to the compiled loop, as our own do. Any other S is applied by products."""

    def __init__(self, matrix: Matrix, b: np.ndarray) -> None:
        self._matrix, self._b = matrix, read_only(b)
        self._every, self._norms2 = np.arange(len(b), dtype=np.uint32), matrix.row_norms2()
        self._blocks: Blocks | None = None

    def __call__(self, run: Run, yield_at: YieldAt) -> None:
        while not self._advance(run, yield_at):
            pass

    @abstractmethod
    def _advance(self, run: Run, yield_at: YieldAt) -> bool:
        """Take at least one draw, and say whether a pause is due."""

    def _listed(self, rows: np.ndarray, bounds: np.ndarray, largest: int) -> BlockSampler:
        if not isinstance(self._matrix, StoredMatrix):
            raise needs_rows("that was given", self._matrix)
        if self._blocks is None or largest > len(self._blocks.r):
            self._blocks = blocks_of(self._matrix, self._b, 2 * largest)
        return BlockSampler(LISTED, rows.astype(np.uint32), bounds, *_NO_TABLE, np.zeros(2, np.uint64))

    def _by_rows(self, run: Run, sampler: BlockSampler, yield_at: YieldAt) -> bool:
        assert self._blocks is not None
        return run_blocks(run, self._blocks, sampler, yield_at)

    def _by_products(self, run: Run, S: Any, yield_at: YieldAt, r: np.ndarray | None = None) -> bool:
        """d = Aᴴ(S(Sᴴr)), so that SᴴA is never formed."""
        matrix, (m, n) = self._matrix, self._matrix.shape
        if r is None:
            r = self._b - matrix.matvec(run.x[:n])
            run.state[0]["rows"] += m
        y = _weigh(S, r)
        run.d[:n] = matrix.rmatvec(y)
        if len(run.x) > n:
            run.d[n : n + m] -= y
        direction = summarise(self._every, y, r, self._b, self._norms2)
        if not np.isfinite(direction.gamma) and np.isfinite(direction.residual2) and direction.residual2 < 1e200:
            raise ValueError("the sketch yielded an S with NaN, infinite or enormous entries")
        return run_one(run, direction, 2 * matrix.entries + PYTHON_STEP, yield_at)


class Drawn(_FromPython):
    """It never draws past the iterations allowed, so a sketch that is steered by a callback sees every iterate."""

    def __init__(self, matrix: Matrix, b: np.ndarray, draws: Iterator[Any]) -> None:
        super().__init__(matrix, b)
        self._draws, self._drawn, self._most = draws, 0, 1.0
        self._lists: BlockSampler | None = None
        self._after: Any = None
        """What follows the lists: another kind of S, or an error, which counts only if the run gets that far."""

    def _advance(self, run: Run, yield_at: YieldAt) -> bool:
        if self._lists is None and self._after is None:
            ahead = min(self._most, max(min(_SOON_AHEAD, 3 * self._drawn), _AHEAD_SHARE * self._drawn))
            self._draw_ahead(int(max(1, min(ahead, yield_at.iterations - run.state["iterations"][0]))))
        if self._lists is not None:
            due = self._by_rows(run, self._lists, yield_at)
            self._lists = self._lists if self._lists.words[1] else None
            return due
        after, self._after = self._after, None
        if isinstance(after, Exception):
            raise after
        return self._by_products(run, after, yield_at)

    def _draw_ahead(self, count: int) -> None:
        """Each list is copied at once, since a sketch may reuse its buffer. This loop is most of a step's cost."""
        m, pieces, ndarray, int64 = len(self._b), [], np.ndarray, _INT64
        try:
            for S in islice(self._draws, count):
                if type(S) is ndarray and S.dtype is int64 and S.ndim == 1:
                    pieces.append(S.tobytes())
                    continue
                row = S[0] if type(S) is list and len(S) == 1 else S
                if type(row) in _INTEGERS and 0 <= row < m:
                    pieces.append(_pack(row))
                elif is_selection(S) or is_selection(S := checked_draw(S, m)):
                    pieces.append(S.astype(_INT64).tobytes())
                else:
                    self._after = S
                    break
            if not pieces and self._after is None:
                raise ValueError("the sketch stopped yielding: its draws method must go on for ever")
        except Exception as error:
            self._after = error
        if pieces:
            self._queue(pieces)

    def _queue(self, pieces: list[bytes]) -> None:
        """Up to the first list with a row out of range."""
        m, rows = len(self._b), np.frombuffer(b"".join(pieces), np.uint64)
        if len(rows) and len(set(map(len, pieces))) == 1:
            bounds = np.arange(0, len(rows) + 1, len(rows) // len(pieces))
        else:
            bounds = np.fromiter(accumulate(map(len, pieces), initial=0), _INT64) // _INT64.itemsize
        if len(rows) and rows.max() >= m:
            bounds, self._after = bounds[bounds <= np.argmax(rows >= m)], outside(m)
        if len(bounds) > 1:
            self._drawn += len(bounds) - 1
            self._most = min(_MOST_AHEAD, _MOST_ROWS_AHEAD * len(pieces) / (1 + len(rows)))
            self._lists = self._listed(rows, bounds, len(rows))


class Chosen(_FromPython):
    """An adaptive sketch in Python."""

    def __init__(self, matrix: Matrix, b: np.ndarray, sketch: AdaptiveSketch, state: State) -> None:
        super().__init__(matrix, b)
        self._choose, self._state = sketch.choose, state

    def _advance(self, run: Run, yield_at: YieldAt) -> bool:
        S = checked_draw(self._choose(self._state), len(self._b))
        rows_read, r = self._state._move_on(S if is_selection(S) else None)
        state = run.state[0]
        state["seen2"] = 0.0 if r is None else min(norm(r), 1e150) ** 2
        state["rows"] += rows_read
        state["work"] += self._matrix.entries * rows_read / len(self._b)
        if not is_selection(S):
            return self._by_products(run, S, yield_at, None if r is None else r.copy())
        return self._by_rows(run, self._listed(S, np.array([0, len(S)]), len(S)), yield_at)


def _weigh(S: Any, r: np.ndarray) -> np.ndarray:
    """SSᴴr."""
    y = np.asarray(S @ (S.rmatvec(r) if hasattr(S, "rmatvec") else (S.T @ r.conj()).conj()))
    if y.dtype.kind == "c" and r.dtype.kind != "c":
        # For a real system, a complex S acts as its real and imaginary parts side by side.
        y = y.real
    return np.ascontiguousarray(y, r.dtype)
