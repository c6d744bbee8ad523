"""Drawing blocks of rows inside compiled code.

The generator is SplitMix64, seeded from the caller's NumPy generator. Its state is one word in an
array, so the draws do not depend on where the loop pauses.
"""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.kernels.compilation import inlined, kernel

WEIGHTED, SUBSET, CYCLIC, LISTED, RESHUFFLED, SYMMETRIC = range(6)


class BlockSampler(NamedTuple):
    """Block t is `rows[bounds[t]:bounds[t + 1]]`."""

    order: int
    """WEIGHTED draws from the alias table, CYCLIC takes turns, SUBSET refills block 0 with distinct random rows.
    LISTED takes turns only once, RESHUFFLED shuffles the rows before each round, SYMMETRIC goes there and back."""
    rows: np.ndarray
    bounds: np.ndarray
    thresholds: np.ndarray
    aliases: np.ndarray
    words: np.ndarray
    """The generator's state, and the next block in turn."""


@inlined
def _uniform(words: np.ndarray) -> float:
    words[0] += np.uint64(0x9E3779B97F4A7C15)
    z = words[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel
def shuffle(rows: np.ndarray, count: int, words: np.ndarray) -> None:
    """Move a uniform sample of `count` entries, in random order, to the front."""
    for k in range(count):
        other = np.uint64(k + int(_uniform(words) * (len(rows) - k)))
        rows[k], rows[other] = rows[other], rows[k]


@kernel
def largest_block(bounds: np.ndarray, m: int) -> int:
    """Its size; or 0 unless the bounds rise from 0 to at most m."""
    largest = 0
    for t in range(len(bounds) - 1):
        if not (bounds[0] == 0 and bounds[t] < bounds[t + 1] <= m):
            return 0
        largest = max(largest, bounds[t + 1] - bounds[t])
    return largest


@kernel
def fill_alias_table(weights: np.ndarray, thresholds: np.ndarray, aliases: np.ndarray, stack: np.ndarray) -> None:
    """Vose's construction. `stack` is scratch space: light blocks at its front, heavy ones at its back."""
    count = len(weights)
    total, heaviest = 0.0, 0
    for t in range(count):
        total += weights[t]
        if weights[t] > weights[heaviest]:
            heaviest = t
    light, heavy = 0, count
    for t in range(count):
        thresholds[t] = weights[t] / total * count if total > 0 else 1.0
        aliases[t] = heaviest
        if thresholds[t] < 1:
            stack[light] = t
            light += 1
        else:
            heavy -= 1
            stack[heavy] = t
    while light > 0 and heavy < count:
        small, large = stack[light - 1], stack[heavy]
        aliases[small] = large
        thresholds[large] -= 1 - thresholds[small]
        if thresholds[large] < 1:
            stack[light - 1] = large
            heavy += 1
        else:
            light -= 1


@inlined
def draw(sampler: BlockSampler) -> int:
    """The index of the next block, in O(1) for a partition."""
    blocks = len(sampler.bounds) - 1
    if sampler.order == WEIGHTED:
        t = int(_uniform(sampler.words) * blocks)
        return t if _uniform(sampler.words) < sampler.thresholds[t] else sampler.aliases[t]
    if sampler.order == SUBSET:
        shuffle(sampler.rows, sampler.bounds[1], sampler.words)
        return 0
    turn: Any = np.int64(sampler.words[1])
    sampler.words[1] = turn + 1 if turn + 1 < (2 * blocks if sampler.order == SYMMETRIC else blocks) else 0
    if sampler.order == RESHUFFLED and turn == 0:
        shuffle(sampler.rows, len(sampler.rows), sampler.words)
    return turn if turn < blocks else 2 * blocks - 1 - turn


@kernel
def next_block(sampler: BlockSampler) -> int:
    """`draw`, for calling from Python."""
    return draw(sampler)


@kernel
def next_rows(sampler: BlockSampler, norms2: np.ndarray, draws: int, out: np.ndarray) -> int:
    """Make this many draws of one row. Put those that are not empty in `out`, and return their number."""
    count = 0
    for _ in range(draws):
        out[count] = row = sampler.rows[draw(sampler)]
        count += norms2[row] > 0
    return count
