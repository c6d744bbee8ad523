"""Rules that keep to the far rows, U = {i : δᵢ ≥ θ·max δ + (1 − θ)·‖r‖²/‖A‖²_F}, where δᵢ = |rᵢ|²/‖aᵢ‖²."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from iskrylov import State, row_rule
from iskrylov.toolkit import real_number


def greedy(theta: float = 0.5) -> Any:
    """One of the far rows, drawn by its squared residual, for consistent systems (Bai and Wu, 2018)."""
    return one_far_row(real_number("theta", theta, 0, 1))


def greedy_block(theta: float = 0.5) -> Any:
    """All the far rows as one block, for consistent systems (Chen and Huang, 2022)."""
    return all_far_rows(real_number("theta", theta, 0, 1))


@register_jitable
def far_rows(r: np.ndarray, norms: np.ndarray, theta: float) -> np.ndarray:
    """U. It is empty only if r = 0."""
    largest = residual2 = frobenius2 = 0.0
    for i in range(len(r)):
        square, norm2 = abs(r[i]) ** 2, norms[i] ** 2
        largest, residual2, frobenius2 = max(largest, square / norm2), residual2 + square, frobenius2 + norm2
    # Rounding must not lift the level above the farthest row.
    level = min(largest, theta * largest + (1 - theta) * residual2 / frobenius2)
    rows, count = np.empty(len(r), np.int64), 0
    for i in range(len(r) if largest > 0 else 0):
        rows[count] = i
        count += abs(r[i]) ** 2 / norms[i] ** 2 >= level
    return rows[:count]


@row_rule(residual=True)
def one_far_row(state: State, theta: float) -> np.ndarray:
    rows = far_rows(state.residual, state.row_norms, theta)
    total = 0.0
    for i in rows:
        total += abs(state.residual[i]) ** 2
    rest = state.rng.random() * total
    for k in range(len(rows)):
        rest -= abs(state.residual[rows[k]]) ** 2
        if rest < 0:
            return rows[k : k + 1]
    return rows[-1:]


@row_rule(residual=True)
def all_far_rows(state: State, theta: float) -> np.ndarray:
    return far_rows(state.residual, state.row_norms, theta)
