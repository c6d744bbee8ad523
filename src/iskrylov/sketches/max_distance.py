"""The row whose hyperplane is farthest from x."""

from typing import Any

from iskrylov import State, row_rule
from iskrylov.toolkit import whole_number


def max_distance(sample_size: int | None = None) -> Any:
    """The farthest row, for consistent systems (Agmon, 1954; Motzkin and Schoenberg, 1954).

    With a `sample_size`, the farthest of that many, and only they are read (De Loera, Haddock and Needell, 2017).
    """
    return farthest() if sample_size is None else farthest_sampled(whole_number("sample_size", sample_size))


@row_rule(residual=True)
def farthest(state: State) -> int:
    row, largest = 0, 0.0
    for i in range(len(state.residual)):
        if abs(state.residual[i]) > largest * state.row_norms[i]:
            row, largest = i, abs(state.residual[i]) / state.row_norms[i]
    return row


@row_rule
def farthest_sampled(state: State, sample_size: int) -> int:
    m = len(state.row_norms)
    row, largest = 0, -1.0
    for i in state.rng.choice(m, min(sample_size, m), replace=False):
        distance = abs(state.residual_of(i)) / state.row_norms[i]
        if distance > largest:
            row, largest = i, distance
    return row
