"""Keeping the method stable in floating point, at O(ℓ) a step.

A step is right only if the error x* − x is orthogonal to the window. Rounding leaves a component ωᵢ of the error along
each stored step, and every new step inherits these, magnified. The safeguard keeps a running estimate of them, and
empties the window before they can rival γ. docs/stability.md has the analysis.
"""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.kernels.compilation import inlined
from iskrylov.kernels.directions import Direction
from iskrylov.kernels.vectors import abs2

TOLERATED_SHARE = 0.1
"""The share of γ that the inherited error may spoil."""
DEPENDENT = 45.0
"""A direction lies in the window if what is left outside is under this many ε of its squared terms."""
REORTHOGONALISE = 0.01
"""One projection is not enough if it leaves less than this share of the squared norm."""
SKEW = 30.0
"""A window is losing its own orthogonality if ‖p‖² and ‖d‖² − ‖w‖² differ by this many ε of ‖d‖²."""
_CANCELLED = 64
"""d is only rounding if ‖d‖² is within this many ε² of the squares of its terms."""
_ROUNDINGS_IN_A_STEP = 10
# Negligible draws are passed over for this many rows for each step in the window, and for a few steps more.
_ROWS_TO_WAIT = 64
_MORE_STEPS = 8


class ErrorComponents(NamedTuple):
    """The estimates ωᵢ = phases[i]·√sizes2[i], for each slot of the window."""

    phases: np.ndarray
    sizes2: np.ndarray


@inlined
def rounding_of_gamma(direction: Direction, x_mean2: float, eps: float) -> float:
    """ν, given the mean square of x's entries. Each rᵢ is rounded by about ε|bᵢ|, and by 2ε‖aᵢ‖ times such an entry."""
    return eps * np.sqrt(4 * direction.row_terms2 * x_mean2 + direction.b_terms2)


@inlined
def rounding_of_step(gamma: Any, p_norm: float, x_mean2: float, eps: float) -> float:
    """What a step of length |γ|/‖p‖ adds to the error along any one direction: its own rounding, and that of x."""
    return eps * (_ROUNDINGS_IN_A_STEP * abs(gamma) / p_norm + np.sqrt(x_mean2))


@inlined
def is_null(state: Any, direction: Direction, d_norm2: float, nu: float, eps: float) -> bool:
    """Whether to draw again, because this direction is made of rounding."""
    gamma = direction.gamma.real
    if gamma <= 2 * nu:
        return True
    if d_norm2 <= _CANCELLED * eps * eps * direction.row_terms2:  # Rows that contradict each other can cancel in d.
        return True
    # Rows that the window has already satisfied show only its ωᵢ, and stepping on them would cost the window. If draw
    # after draw is that small, though, the error has really collapsed.
    is_negligible = gamma * gamma < eps * state.decrement * d_norm2
    return is_negligible and state.nulls * direction.rows < _ROWS_TO_WAIT * (state.count + _MORE_STEPS)


@inlined
def inherited_error(errors: ErrorComponents, w: np.ndarray, count: int) -> tuple[Any, float, float]:
    """⟨w, ω⟩, which is the error that the window puts into γ; then Σ|wᵢωᵢ|², in which nothing cancels; and ‖w‖²."""
    total = w.dtype.type(0) * 1.0
    termwise2 = w_norm2 = 0.0
    for i in range(count):
        total += np.conj(w[i]) * errors.phases[i] * np.sqrt(errors.sizes2[i])
        termwise2 += abs2(w[i]) * errors.sizes2[i]
        w_norm2 += abs2(w[i])
    return total, termwise2, w_norm2


@inlined
def must_project_again(d_norm2: float, w_norm2: float, p_norm2: float, eps: float) -> bool:
    """Each new step inherits the window's loss of orthogonality, magnified, which would feed the ωᵢ unseen."""
    return p_norm2 < REORTHOGONALISE * d_norm2 or abs(d_norm2 - w_norm2 - p_norm2) > SKEW * eps * d_norm2


@inlined
def update_errors(
    errors: ErrorComponents, slot: int, count: int, inherited: Any, nu: float, p_norm: float, growth: float
) -> None:
    """Add `growth` to the old estimates, in quadrature, and give the new step in `slot` its own."""
    for i in range(count):
        errors.sizes2[i] += growth * growth
    size = abs(inherited)
    errors.phases[slot] = -inherited * (1 / size) if size > 0 else 1.0
    errors.sizes2[slot] = ((size + nu) / p_norm) ** 2
