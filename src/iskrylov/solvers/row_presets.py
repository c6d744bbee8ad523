"""The field's ways to choose rows, each the family's loop at ℓ = 1. For a window, give `is-krylov` the sketch.

Each sketch is passed as an object, since a plugin may have taken its name.
"""

from iskrylov import Task
from iskrylov.sketches.greedy import greedy, greedy_block
from iskrylov.sketches.max_distance import max_distance
from iskrylov.sketches.quantile import quantile as quantile_sketch
from iskrylov.sketches.sized import DEFAULT_BLOCK_SIZE
from iskrylov.solvers.family import row_action, start
from iskrylov.toolkit import Steps, traits, whole_number


@row_action
def motzkin(task: Task, *, safeguard: bool = True) -> Steps:
    """Project onto the farthest row. For consistent systems (Agmon, 1954; Motzkin and Schoenberg, 1954)."""
    return start(task, ("max-distance", max_distance()), None, 1, safeguard)


@row_action
def skm(task: Task, *, sample_size: int = 30, safeguard: bool = True) -> Steps:
    """Project onto the farthest of a few rows. For consistent systems (De Loera, Haddock and Needell, 2017)."""
    return start(task, ("max-distance", max_distance(whole_number("sample_size", sample_size))), None, 1, safeguard)


@row_action
def grk(task: Task, *, theta: float = 0.5, safeguard: bool = True) -> Steps:
    """Greedy randomized Kaczmarz: one of the far rows. For consistent systems (Bai and Wu, 2018)."""
    return start(task, ("greedy", greedy(theta)), None, 1, safeguard)


@row_action
def fdbk(task: Task, *, theta: float = 0.5, safeguard: bool = True) -> Steps:
    """Fast deterministic block Kaczmarz: all the far rows. For consistent systems (Chen and Huang, 2022)."""
    return start(task, ("greedy-block", greedy_block(theta)), None, 1, safeguard)


@row_action
def block_kaczmarz(task: Task, *, block_size: int = DEFAULT_BLOCK_SIZE, safeguard: bool = True) -> Steps:
    """Project onto a random block of a fixed partition. For consistent systems (Needell and Tropp, 2014)."""
    return start(task, {"name": "block-projection", "order": "random"}, block_size, 1, safeguard)


@row_action
@traits(robust=True)
def quantile_rk(task: Task, *, quantile: float = 0.7, sample_size: int = 400, safeguard: bool = True) -> Steps:
    """Kaczmarz on the rows that look sound. For gross errors in b (Haddock, Needell, Rebrova, Swartworth, 2022)."""
    return start(task, ("quantile", quantile_sketch(quantile, sample_size)), None, 1, safeguard)
