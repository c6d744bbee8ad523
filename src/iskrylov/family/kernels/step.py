"""One step of every method in the family: x += δp, with δ = γ/‖p‖².

p is the direction d made orthogonal to the window, and γ = ⟨p, x* − x⟩. Throughout, `listed` is the number of entries
of a direction that is held in the workspace's `columns` and `values`; if it is 0, the direction is in `d`.
"""

from typing import Any

import numpy as np

from iskrylov.family.kernels import geometry, safeguard
from iskrylov.family.kernels.window import DIRECT, ORTHONORMAL, next_slot, projection_terms2, record, subtract
from iskrylov.family.kernels.workspace import Workspace
from iskrylov.kernels.compilation import inlined
from iskrylov.kernels.directions import Direction
from iskrylov.kernels.vectors import abs2, clear, copy, norm2

NOT_LISTED: Any = np.int64(0)
"""numba would compile a function again for the literal 0."""
_NEW_LOW = 4
"""x is kept as the lowest iterate only when the squared estimate has fallen by this factor, so copies are few."""


@inlined
def step(run: Workspace, direction: Direction, listed: Any) -> None:
    """Step along the direction, unless it is null."""
    state = run.state[0]
    window = run.window
    d = run.d
    gamma = direction.gamma
    _estimate_residual(run, state, direction)

    d_norm2 = geometry.length2(run, listed, direction.row_terms2)
    x_mean2 = state.x_norm2 / window.n
    if run.guarded:
        nu = safeguard.rounding_of_gamma(direction, x_mean2, run.eps)
        is_null = safeguard.is_null(state, direction, d_norm2, nu, run.eps)
    else:
        nu = 0.0
        is_null = gamma.real < run.eps**2 or d_norm2 == 0
    if is_null:
        state.nulls += 1
        if not listed:
            clear(d)
            state.work += len(d)
        return

    capacity = len(window.basis)
    p_norm2 = d_norm2
    inherited = gamma * 0
    if capacity:
        for k in range(listed):
            d[run.columns[k]] += run.values[k]
        p_norm2, gamma, inherited = _orthogonalise(run, state, gamma, d_norm2, listed)
        listed = NOT_LISTED

    if capacity or direction.rows > 1:  # One row alone has a known norm, and is added straight to x.
        state.flops += 4 * listed if listed else 2 * (window.n + len(run.x))
    delta = d.dtype.type(gamma * (1 / p_norm2))
    decrement = geometry.prepare_step(run, state, gamma, p_norm2, listed)
    if capacity and p_norm2 < np.inf:
        slot = next_slot(window, state.count, state.head)
        if state.count < capacity:
            state.count += 1
        else:
            state.head = slot + 1 if slot + 1 < capacity else 0
        p_norm = np.sqrt(p_norm2)
        record(window, slot, state.count, d, p_norm, delta)
        if window.algorithm != ORTHONORMAL:  # Every column of V_k changes.
            state.flops += state.count * len(run.x)
        if run.guarded:
            growth = safeguard.rounding_of_step(gamma, p_norm, x_mean2, run.eps)
            safeguard.update_errors(run.errors, slot, state.count, inherited, nu, p_norm, growth)
    geometry.move(run, state, delta, decrement, listed)

    state.nulls = 0
    state.iterations += 1
    state.removed += decrement
    state.decrement = decrement


@inlined
def _estimate_residual(run: Workspace, state: Any, direction: Direction) -> None:
    """Scale the residual of the rows read lately up to the whole of A, by their share of ‖A‖²_F."""
    decay = max(0.0, 1 - direction.rows / run.horizon)
    state.rows += direction.rows
    state.recent_residual2 = decay * state.recent_residual2 + direction.residual2
    state.recent_frobenius2 = decay * state.recent_frobenius2 + direction.frobenius2
    if state.exact_residual2 > 0:
        state.estimate2 = state.exact_residual2
    elif state.recent_frobenius2 > 0:
        state.estimate2 = run.frobenius2 * state.recent_residual2 / state.recent_frobenius2
    if 0 < _NEW_LOW * state.estimate2 < state.lowest2:
        state.lowest2 = state.estimate2
        copy(run.x, run.lowest)


@inlined
def _orthogonalise(run: Workspace, state: Any, gamma: Any, d_norm2: float, listed: int) -> tuple[float, Any, Any]:
    """Turn d into p. Return ‖p‖², then ⟨p, x* − x⟩, and the error in that which it inherits from the window.

    An infinite ‖p‖² means that the step is to have no new direction.
    """
    window = run.window
    count = state.count
    zero = gamma * 0
    if count == 0:
        return d_norm2, gamma, zero

    is_sound = geometry.components(run, state, listed)
    gamma_of_p = geometry.gamma_outside_window(run, state, gamma)
    inherited = zero
    w_norm2 = 0.0
    if is_sound and run.guarded:
        inherited, termwise2, w_norm2 = safeguard.inherited_error(run.errors, window.w, count)
        outside2 = d_norm2 - w_norm2
        inherited2 = max(abs2(inherited), termwise2)
        terms2 = d_norm2
        if window.algorithm != ORTHONORMAL:
            terms2 = max(terms2, projection_terms2(window, count, state.head))
        is_independent = count < run.most_rank and outside2 >= safeguard.DEPENDENT * run.eps * terms2
        is_sound = is_independent and geometry.is_accurate(run, state, gamma_of_p, inherited2, outside2, d_norm2)
    if not is_sound:
        if geometry.window_suffices(run, state, gamma, gamma_of_p):
            return np.inf, zero, zero
        state.count = state.head = 0  # Empty the window, and step along d itself.
        return d_norm2, gamma, zero

    subtract(window.basis, count, window.h, run.d)
    state.work += 2.0 * count * len(run.d)
    state.flops += _projection_flops(run, count, listed)
    if not run.guarded and window.algorithm != ORTHONORMAL:  # Algorithms 1 and 2, as published, find ‖p‖² thus.
        return d_norm2 - norm2(window.w, count), gamma_of_p, inherited

    p_norm2 = geometry.length2(run, NOT_LISTED, 0.0)
    if run.guarded and (window.algorithm == DIRECT or safeguard.must_project_again(d_norm2, w_norm2, p_norm2, run.eps)):
        geometry.components(run, state, NOT_LISTED)
        subtract(window.basis, count, window.h, run.d)
        state.flops += _projection_flops(run, count, NOT_LISTED)
        p_norm2 = geometry.length2(run, NOT_LISTED, 0.0)
        gamma_of_p = geometry.gamma_outside_window(run, state, gamma_of_p)
    if window.algorithm == DIRECT:
        state.work += 1.0 * count * count * (window.n + count)
    return p_norm2, gamma_of_p, inherited


@inlined
def _projection_flops(run: Workspace, count: int, listed: int) -> float:
    """An inner product with each of `count` stored vectors, and a multiple of each taken away."""
    n = run.window.n
    flops = 2.0 * count * ((listed if listed else n) + len(run.x))
    if run.window.algorithm == DIRECT:
        flops += count * count * (n + count / 3)
    return flops
