"""A rule that passes over the rows that look corrupted."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from iskrylov import State, row_rule
from iskrylov.toolkit import real_number, whole_number

_LEAST_ROWS_PER_COLUMN = 3


def quantile(quantile: float = 0.7, sample_size: int = 400) -> Any:
    """A random row, unless it is farther than most: for a tall system with gross errors in a few entries of b.

    From Haddock, Needell, Rebrova and Swartworth (2022). The quantile is raised to 3n/m if that is more: the
    nearest few rows are those that say least of x, and on them alone it stalls even where b is sound.
    """
    if real_number("quantile", quantile, 0, 1) == 0:
        raise ValueError("quantile must be more than 0")
    return within_quantile(float(quantile), whole_number("sample_size", sample_size))


@register_jitable
def filled_row(state: State) -> int:
    """Uniform among the rows that are not empty. They are listed only if that is cheaper than drawing again."""
    for _ in range(len(state.row_norms) // 8):
        row = state.rng.integers(0, len(state.row_norms))
        if state.row_norms[row] > 1e-150:
            return int(row)
    filled = np.flatnonzero(state.row_norms > 1e-150)
    return filled[state.rng.integers(0, len(filled))]


@row_rule
def within_quantile(state: State, quantile: float, sample_size: int) -> np.ndarray:
    """A row is within the quantile if less than that share of the sample is nearer. A small A is its own sample."""
    m, row = len(state.row_norms), filled_row(state)
    distance = abs(state.residual_of(row)) / state.row_norms[row]
    own = np.flatnonzero(state.row_norms[: m * (m <= sample_size)] > 1e-150)
    size = len(own) or sample_size
    limit, nearer = max(quantile * size, _LEAST_ROWS_PER_COLUMN * len(state.x) * size / (len(own) or m)), 0
    for k in range(size):
        if nearer >= limit or nearer + size - k < limit:  # The rest of the sample cannot change the outcome.
            break
        other = own[k] if len(own) else filled_row(state)
        nearer += abs(state.residual_of(other)) / state.row_norms[other] < distance
    return np.full(int(nearer < limit), row)


within_quantile.robust = True
