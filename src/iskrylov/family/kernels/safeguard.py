"""Keeping the method stable in floating point, at O(ℓ) a step.

A step is right only if the error is orthogonal to the window. Rounding leaves a defect ωᵢ along each
stored step, and every new step inherits the defects, magnified. The safeguard keeps a running
estimate of them, and empties the window before they can rival γ.
"""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.kernels.compilation import inlined
from iskrylov.kernels.directions import Direction
from iskrylov.kernels.vectors import abs2

TOLERATED_LEAK = 0.1
"""The share of γ that the defects may spoil."""
DEPENDENT = 45.0
"""A direction lies in the window if less than this many ε of its squared norm is left outside."""
REORTHOGONALISE = 0.01
"""One projection is not enough if it leaves less than this share of the squared norm."""
SKEW = 30.0
"""Nor is it if ‖p‖² and ‖d‖² − ‖w‖² differ by this many ε of ‖d‖²: the window is losing its own orthogonality."""


class Defects(NamedTuple):
    """ωᵢ = phases[i]·√sizes2[i]."""

    phases: np.ndarray
    sizes2: np.ndarray


@inlined
def rounding_of_gamma(direction: Direction, x_mean2: float, eps: float) -> float:
    """ν, given the mean square of x's entries."""
    return eps * np.sqrt(4 * direction.spread * x_mean2 + direction.spread_b)


@inlined
def is_null(state: Any, direction: Direction, d_norm2: float, nu: float, eps: float) -> bool:
    """Whether to draw again, because this direction is made of rounding."""
    gamma = direction.gamma.real
    # Rows that contradict each other can cancel in d.
    if gamma <= 2 * nu or d_norm2 <= 64 * eps * eps * direction.spread:
        return True
    # Rows that the window has already satisfied show only its defects, and stepping on them would cost the
    # window. If draw after draw is that small, though, the error has really collapsed.
    negligible = gamma * gamma < eps * state.decrement * d_norm2
    return negligible and state.nulls * direction.rows < 64 * (state.count + 8)


@inlined
def leak(defects: Defects, w: np.ndarray, count: int) -> tuple[Any, float, float]:
    """⟨w, ω⟩, which is the error that the window puts into γ, then ‖w∘ω‖² and ‖w‖²."""
    total = w.dtype.type(0) * 1.0
    unsigned2 = w_norm2 = 0.0
    for i in range(count):
        total += np.conj(w[i]) * defects.phases[i] * np.sqrt(defects.sizes2[i])
        unsigned2 += abs2(w[i]) * defects.sizes2[i]
        w_norm2 += abs2(w[i])
    return total, unsigned2, w_norm2


@inlined
def must_project_again(d_norm2: float, w_norm2: float, p_norm2: float, eps: float) -> bool:
    """Each new step inherits the window's skew, magnified, which would feed the defects unseen."""
    return p_norm2 < REORTHOGONALISE * d_norm2 or abs(d_norm2 - w_norm2 - p_norm2) > SKEW * eps * d_norm2


@inlined
def hand_on(defects: Defects, slot: int, count: int, leaked: Any, nu: float, p_norm: float, growth: float) -> None:
    """Age the old defects by `growth`, in quadrature, and give the new step its own."""
    for i in range(count):
        defects.sizes2[i] += growth * growth
    size = abs(leaked)
    defects.phases[slot] = -leaked * (1 / size) if size > 0 else 1.0
    defects.sizes2[slot] = ((size + nu) / p_norm) ** 2
