"""Drawing blocks of rows inside compiled code.

The generator is SplitMix64 (Steele, Lea and Flood, 2014), seeded from the caller's NumPy generator. Its state is one
word in an array, so the draws do not depend on where the loop pauses.
"""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.kernels.compilation import helper, inlined, kernel

WEIGHTED, SUBSET, CYCLIC, LISTED, RESHUFFLED, SYMMETRIC = range(6)
GENERATOR_STATE, NEXT_TURN = range(2)


class BlockSampler(NamedTuple):
    """Block t is `rows[bounds[t]:bounds[t + 1]]`.

    Attributes:
        order: WEIGHTED draws a block from the alias table. SUBSET refills block 0 with distinct random rows. CYCLIC
            takes the blocks in turn, and LISTED does so only once. RESHUFFLED shuffles the rows before each round,
            and SYMMETRIC goes forward and then back.
        thresholds, aliases: The alias table.
        words: The GENERATOR_STATE and the NEXT_TURN.
    """

    order: int
    rows: np.ndarray
    bounds: np.ndarray
    thresholds: np.ndarray
    aliases: np.ndarray
    words: np.ndarray


@inlined
def _uniform(words: np.ndarray) -> float:
    """A number in [0, 1). The constants are SplitMix64's."""
    words[GENERATOR_STATE] += np.uint64(0x9E3779B97F4A7C15)
    z = words[GENERATOR_STATE]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z = z ^ (z >> np.uint64(31))
    top_53_bits = np.int64(z >> np.uint64(11))
    return top_53_bits * 2.0**-53


@helper
def _shuffle(rows: np.ndarray, count: int, words: np.ndarray) -> None:
    for k in range(count):
        other = np.uint64(k + int(_uniform(words) * (len(rows) - k)))
        rows[k], rows[other] = rows[other], rows[k]


@kernel
def shuffle(rows: np.ndarray, count: int, words: np.ndarray) -> None:
    """Move a uniform sample of `count` entries, in random order, to the front."""
    _shuffle(rows, count, words)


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
    """Vose's construction (1991): each light block's slot is filled up from a heavy block, which becomes its alias.

    `stack` is scratch space, with the light blocks at its front and the heavy ones at its back.
    """
    count = len(weights)
    total = 0.0
    heaviest = 0
    for t in range(count):
        total += weights[t]
        if weights[t] > weights[heaviest]:
            heaviest = t

    end_of_light = 0
    start_of_heavy = count
    for t in range(count):
        thresholds[t] = weights[t] / total * count if total > 0 else 1.0
        aliases[t] = heaviest
        if thresholds[t] < 1:
            stack[end_of_light] = t
            end_of_light += 1
        else:
            start_of_heavy -= 1
            stack[start_of_heavy] = t

    while end_of_light > 0 and start_of_heavy < count:
        light = stack[end_of_light - 1]
        heavy = stack[start_of_heavy]
        aliases[light] = heavy
        thresholds[heavy] -= 1 - thresholds[light]
        if thresholds[heavy] < 1:  # It has become light, and takes the place of the one that it filled.
            stack[end_of_light - 1] = heavy
            start_of_heavy += 1
        else:
            end_of_light -= 1


@inlined
def draw(sampler: BlockSampler) -> int:
    """The index of the next block, in O(1) for a partition."""
    blocks = len(sampler.bounds) - 1
    if sampler.order == WEIGHTED:
        t = int(_uniform(sampler.words) * blocks)
        return t if _uniform(sampler.words) < sampler.thresholds[t] else sampler.aliases[t]
    if sampler.order == SUBSET:
        _shuffle(sampler.rows, sampler.bounds[1], sampler.words)
        return 0

    turn: Any = np.int64(sampler.words[NEXT_TURN])
    turns_in_a_round = 2 * blocks if sampler.order == SYMMETRIC else blocks
    sampler.words[NEXT_TURN] = turn + 1 if turn + 1 < turns_in_a_round else 0
    if sampler.order == RESHUFFLED and turn == 0:
        _shuffle(sampler.rows, len(sampler.rows), sampler.words)
    is_going_back = turn >= blocks
    return 2 * blocks - 1 - turn if is_going_back else turn


@kernel
def next_block(sampler: BlockSampler) -> int:
    """`draw`, for calling from Python."""
    return draw(sampler)


@kernel
def next_rows(sampler: BlockSampler, norms2: np.ndarray, draws: int, out: np.ndarray) -> int:
    """Make this many draws of one row. Put those that are not empty in `out`, and return their number."""
    count = 0
    for _ in range(draws):
        row = sampler.rows[draw(sampler)]
        out[count] = row
        count += norms2[row] > 0  # An `if` here would often be mispredicted.
    return count
