"""A run of the family's loop that can be paused and resumed."""

import math
from typing import Any

import numpy as np

from iskrylov.core.geometry import Geometry
from iskrylov.core.step import Step
from iskrylov.errors import one_of, require_memory, whole_number
from iskrylov.family.kernels.loop import take_tally
from iskrylov.family.kernels.safeguard import Defects
from iskrylov.family.kernels.step import STATE, Run
from iskrylov.family.kernels.window import DIRECT, ORTHONORMAL, TRIDIAGONAL, Window
from iskrylov.family.null_draws import Patience
from iskrylov.family.samplers import make_sampler
from iskrylov.kernels.pauses import YieldAt
from iskrylov.matrices.base import Matrix

_WINDOWS = {"direct": DIRECT, "tridiagonal": TRIDIAGONAL, "orthonormal": ORTHONORMAL}
"""The paper's Algorithms 1, 2 and 3."""
_FIRST_WINDOW_ENTRIES = 2**22


def checked_memory(memory: Any) -> float:
    """ℓ: a positive integer, or infinity."""
    return math.inf if memory == math.inf else whole_number("memory", memory)


class FamilyRun:
    """The paper's loop, which can be paused and resumed. It changes x in place.

    `window` is "orthonormal", "tridiagonal" or "direct", for Algorithms 3, 2 and 1, and `guarded` is the safeguard.
    The run says how many directions are `held`, whether it is `exhausted` because no draw moves x, and whether it has
    found A `indefinite`. Entries of x past A's n columns are carried along; see `kernels.window`.
    """

    def __init__(
        self,
        matrix: Matrix,
        b: np.ndarray,
        x: np.ndarray,
        sketch: Any,
        memory: float,
        rng: np.random.Generator,
        window: str = "orthonormal",
        guarded: bool = True,
        geometry: Geometry = Geometry(),  # noqa: B008
    ) -> None:
        m, n = matrix.shape
        self._m = m
        algorithm = _WINDOWS[one_of("window", window, _WINDOWS)]
        # No more than rank(A) steps can be orthogonal.
        self._most_slots = int(min(memory - 1, m, n))
        self._x, self._linear = x, geometry.linear
        matrix, x, x_norm2, arithmetic = geometry.begin(matrix, b, x, self._most_slots)
        self._sampler = make_sampler(matrix, b, x, sketch, rng, self._most_slots, geometry.linear)
        x = getattr(self._sampler, "x", x)
        state = np.zeros(1, STATE)
        self._state = state[0]
        self._state["x_norm2"], self._state["lowest2"] = x_norm2, math.inf
        block_size = getattr(sketch, "block_size", None)
        block_size = max(1, block_size) if isinstance(block_size, int) else 1 if m < 1e4 else 100
        self._patience = Patience(matrix, b, self._state, block_size)
        listed = n // 8 if matrix.sparse else 0
        slots = min(self._most_slots, max(8, _FIRST_WINDOW_ENTRIES // len(x)))
        d, window_now, defects = _new_window(algorithm, slots, n, x)
        self._run = Run(
            x,
            d,
            x.copy(),
            np.empty(listed, np.uint64),
            np.empty(listed, x.dtype),
            window_now,
            defects,
            state,
            guarded,
            matrix.eps,
            matrix.frobenius**2,
            max(16.0, min(m, n) / 8),
            arithmetic,
        )

    @property
    def exhausted(self) -> bool:
        """Whether draw after draw has been null, beyond hope."""
        return self._patience.exhausted or self.indefinite

    @property
    def indefinite(self) -> bool:
        """Whether a direction has had a negative squared length, in the norm of A."""
        return self._run.geometry is not None and bool(self._state["indefinite"])

    @property
    def held(self) -> int:
        """The number of steps in the window."""
        return int(self._state["count"])

    def advance(self, yield_at: YieldAt) -> Step:
        """Take steps until a pause is due."""
        state = self._state
        if yield_at.known > 0:
            state["lowest2"] = yield_at.known**2
        if len(self._run.window.basis) < self._most_slots:
            yield_at = yield_at._replace(iterations=min(yield_at.iterations, self._make_room()))
        run = self._run
        self._sampler(run, yield_at)
        iterations, rows, removed, work, estimate, lowest, idle = take_tally(run.state)
        if iterations:
            self._patience.renew()
        else:
            self._patience.spend(rows, work)
        passes = rows / self._m + (self._patience.extend(run.x[: run.window.n]) if idle else 0.0)
        broken, removed = not math.isfinite(removed), removed if self._linear else math.nan
        if run.x is not self._x:
            self._x[:] = run.x[: len(self._x)]
        return Step(self._x, passes, iterations, estimate, removed, run.lowest[: len(self._x)], lowest, idle or broken)

    def _make_room(self) -> float:
        """Grow a full window before its ring wraps, so a large ℓ costs only what it uses. Return the free slots."""
        run, used = self._run, self.held
        old = run.window
        if used < len(old.basis):
            return float(len(old.basis) - used)
        d, window, defects = _new_window(old.algorithm, min(self._most_slots, 2 * used), old.n, run.x)
        for new, kept in zip(
            (window.basis, window.lengths, *defects), (old.basis, old.lengths, *run.defects), strict=True
        ):
            new[:used] = kept
        self._run = run._replace(d=d, window=window, defects=defects)
        return float(len(window.basis) - used)


def _new_window(algorithm: int, slots: int, n: int, x: np.ndarray) -> tuple[np.ndarray, Window, Defects]:
    """With a zero direction laid out like its rows."""
    require_memory(slots * x.nbytes, f"a window of {slots} directions")
    side = slots if algorithm == DIRECT else 0
    w, h, phases = np.empty(slots, x.dtype), np.empty(slots, x.dtype), np.empty(slots, x.dtype)
    lengths, sizes2 = np.empty(slots), np.zeros(slots)
    rows, gram = _on_cache_lines(slots + 1, x), np.empty((side, side), x.dtype)
    rows[0] = 0
    return rows[0], Window(algorithm, n, rows[1:], lengths, w, h, gram), Defects(phases, sizes2)


def _on_cache_lines(count: int, x: np.ndarray) -> np.ndarray:
    """Rows at least as long as x, each starting on a cache line. Loads that straddle two run at half speed."""
    line = 64 // x.itemsize
    length = -(-len(x) // line) * line
    space = np.empty(count * length + line, x.dtype)
    skip = -space.__array_interface__["data"][0] % 64 // x.itemsize
    return space[skip : skip + count * length].reshape(count, length)
