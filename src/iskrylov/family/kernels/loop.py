"""The loop that takes many steps in one call, and the rule for when it hands control back."""

from typing import Any

import numpy as np

from iskrylov.family.kernels.geometry import as_list
from iskrylov.family.kernels.step import Run, step
from iskrylov.kernels.compilation import inlined, kernel
from iskrylov.kernels.directions import Blocks, Direction, block_direction
from iskrylov.kernels.pauses import TIME_SLICE, YieldAt
from iskrylov.kernels.rows import length
from iskrylov.kernels.sampling import LISTED, BlockSampler, draw

_ROW_OVERHEAD, _STEP_OVERHEAD = 8, 100
"""In entries. On a large sparse matrix, a step of one row is mostly cache misses."""


@inlined
def is_due(state: Any, yield_at: YieldAt) -> bool:
    return (
        state.iterations >= yield_at.iterations
        or state.rows >= yield_at.rows
        or state.nulls >= state.patience
        or state.work >= TIME_SLICE
        or not state.removed < yield_at.removed
        or not (yield_at.low < 0 or yield_at.low * yield_at.low < state.estimate2)
        or yield_at.high * yield_at.high < state.estimate2
        or yield_at.rebound * yield_at.rebound * state.lowest2 < state.estimate2
    )


@inlined
def _fits(blocks: Blocks, rows: np.ndarray, room: int) -> bool:
    """Whether the rows have so few entries that the direction is better kept as a list."""
    for i in rows:
        room -= length(blocks.A, np.int64(i))
        if room < 0:
            return False
    return True


@inlined
def aim(run: Run, blocks: Blocks, block: Any, rows: np.ndarray) -> Direction:
    """Put the direction of these rows in `run.d`."""
    run.state[0].work += (blocks.row_length + _ROW_OVERHEAD) * len(rows) + _STEP_OVERHEAD
    return block_direction(blocks, block, rows, run.x, run.d, run.window.n)


@inlined
def arrange(run: Run, blocks: Blocks, rows: np.ndarray) -> Any:
    """List the direction if it is sparse, or add its multipliers if they are carried. Return the count listed."""
    n = run.window.n
    # A literal 0 would make numba compile the step twice.
    listed = as_list(run, blocks, rows) if _fits(blocks, rows, len(run.values)) else np.int64(0)
    if len(run.x) > n and not listed:
        for k in range(len(rows)):
            run.d[n + rows[k]] -= blocks.y[k]
    return listed


@kernel
def run_blocks(run: Run, blocks: Blocks, sampler: BlockSampler, yield_at: YieldAt) -> bool:
    """Draw blocks and step. Return True when a pause is due, or False if a list of blocks runs out first."""
    while True:
        block = draw(sampler)
        rows = sampler.rows[sampler.bounds[block] : sampler.bounds[block + 1]]
        direction = aim(run, blocks, block, rows)
        step(run, direction, arrange(run, blocks, rows))
        if is_due(run.state[0], yield_at):
            return True
        if sampler.order == LISTED and sampler.words[1] == 0:
            return False


@kernel
def run_one(run: Run, direction: Direction, work: float, yield_at: YieldAt) -> bool:
    """Step along a direction that Python has put in `run.d`, and say whether a pause is due."""
    run.state[0].work += work
    step(run, direction, np.int64(0))
    return is_due(run.state[0], yield_at)


@kernel
def take_tally(states: np.ndarray) -> tuple[int, int, float, float, float, float, bool]:
    """Iterations, rows, error removed and work since the last tally.

    Then the residual estimate, its lowest, and whether null draws have used up the patience.
    """
    state = states[0]
    tally = (
        state.iterations,
        state.rows,
        state.removed,
        state.work,
        np.sqrt(state.estimate2),
        np.sqrt(state.lowest2),
        state.nulls >= state.patience,
    )
    state.iterations = state.rows = 0
    state.removed = state.work = 0.0
    return tally
