"""One step of every method in the family: x += γp/‖p‖², where p is the direction made orthogonal to the window."""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.family.kernels import geometry, safeguard
from iskrylov.family.kernels.safeguard import Defects
from iskrylov.family.kernels.window import DIRECT, ORTHONORMAL, Window, next_slot, record, subtract
from iskrylov.kernels.compilation import inlined
from iskrylov.kernels.directions import Direction
from iskrylov.kernels.vectors import abs2, clear, copy, norm2

_COUNTERS = ["count", "head", "nulls", "patience", "iterations", "rows", "indefinite"]
_MEASURES = ["x_norm2", "decrement", "removed", "work", "residual2", "mass", "estimate2", "lowest2", "seen2"]
STATE = np.dtype([(name, "i8") for name in _COUNTERS] + [(name, "f8") for name in _MEASURES])
"""`nulls` counts null draws in a row, up to `patience`. A pause resets `iterations`, `rows`, `removed`, `work`.
`seen2` is the squared norm of the whole residual where the sketch has had it computed, and otherwise 0."""


class Run(NamedTuple):
    """Everything that lasts from one step to the next."""

    x: np.ndarray
    d: np.ndarray
    """Zero between steps. Like the window's rows, it may be padded beyond the length of x."""
    lowest: np.ndarray
    """The iterate at which the residual estimate was about its lowest."""
    columns: np.ndarray
    values: np.ndarray
    """With `columns`, room to list a direction that has few nonzeros."""
    window: Window
    defects: Defects
    state: np.ndarray
    guarded: bool
    eps: float
    frobenius2: float
    horizon: float
    """How many rows the residual estimate remembers."""
    geometry: Any
    """See `kernels.geometry`."""


@inlined
def _observe(run: Run, state: Any, direction: Direction) -> None:
    decay = max(0.0, 1 - direction.rows / run.horizon)
    state.rows += direction.rows
    state.residual2 = decay * state.residual2 + direction.residual2
    state.mass = decay * state.mass + direction.mass
    if state.seen2 > 0:
        state.estimate2 = state.seen2
    elif state.mass > 0:
        state.estimate2 = run.frobenius2 * state.residual2 / state.mass
    if 0 < 4 * state.estimate2 < state.lowest2:
        state.lowest2 = state.estimate2
        copy(run.x, run.lowest)


@inlined
def _orthogonalise(run: Run, state: Any, gamma: Any, d_norm2: float, listed: int) -> tuple[float, Any, Any]:
    """Turn d into p. Return ‖p‖², then ⟨p, x* − x⟩, and the error that the defects put into that.

    An infinite ‖p‖² means that the step is to have no new direction.
    """
    window, d, count = run.window, run.d, state.count
    leaked, w_norm2, none = gamma * 0, 0.0, np.int64(0)
    if count == 0:
        return d_norm2, gamma, leaked
    usable = geometry.components(run, state, listed)
    rest = geometry.remaining(run, state, gamma)
    if usable and run.guarded:
        leaked, unsigned2, w_norm2 = safeguard.leak(run.defects, window.w, count)
        usable = d_norm2 - w_norm2 >= safeguard.DEPENDENT * run.eps * d_norm2 and geometry.tolerates(
            run, state, rest, max(abs2(leaked), unsigned2), d_norm2 - w_norm2, d_norm2
        )
    if not usable and geometry.suffices(run, state, gamma, rest):
        return np.inf, gamma * 0, gamma * 0
    if not usable:
        state.count = state.head = 0
        return d_norm2, gamma, gamma * 0
    subtract(window.basis, count, window.h, d)
    state.work += 2.0 * count * len(d)
    if not run.guarded and window.algorithm != ORTHONORMAL:
        return d_norm2 - norm2(window.w, count), rest, leaked
    p_norm2 = geometry.length2(run, none, 0.0)
    if run.guarded and (window.algorithm == DIRECT or safeguard.must_project_again(d_norm2, w_norm2, p_norm2, run.eps)):
        geometry.components(run, state, none)
        subtract(window.basis, count, window.h, d)
        p_norm2, rest = geometry.length2(run, none, 0.0), geometry.remaining(run, state, rest)
    if window.algorithm == DIRECT:
        state.work += 1.0 * count * count * (window.n + count)
    return p_norm2, rest, leaked


@inlined
def step(run: Run, direction: Direction, listed: Any) -> None:
    """Step along the direction in `run.d`, or in the first `listed` entries of the list if there are any."""
    state, window, d, gamma = run.state[0], run.window, run.d, direction.gamma
    _observe(run, state, direction)
    d_norm2 = geometry.length2(run, listed, direction.spread)
    x_mean2 = state.x_norm2 / window.n
    nu = 0.0
    if run.guarded:
        nu = safeguard.rounding_of_gamma(direction, x_mean2, run.eps)
        null = safeguard.is_null(state, direction, d_norm2, nu, run.eps)
    else:
        null = gamma.real < run.eps**2 or d_norm2 == 0
    if null:
        state.nulls += 1
        if not listed:
            clear(d)
            state.work += len(d)
        return

    capacity, p_norm2, leaked = len(window.basis), d_norm2, gamma * 0
    if capacity:
        for k in range(listed):
            d[run.columns[k]] += run.values[k]
        p_norm2, gamma, leaked = _orthogonalise(run, state, gamma, d_norm2, listed)
        listed = np.int64(0)
    delta = d.dtype.type(gamma * (1 / p_norm2))
    decrement = geometry.compose(run, state, gamma, p_norm2, listed)
    if capacity and p_norm2 < np.inf:
        slot, p_norm = next_slot(window, state.count, state.head), np.sqrt(p_norm2)
        if state.count < capacity:
            state.count += 1
        else:
            state.head = slot + 1 if slot + 1 < capacity else 0
        record(window, slot, state.count, d, p_norm, delta)
        if run.guarded:
            growth = run.eps * (10 * abs(gamma) / p_norm + np.sqrt(x_mean2))
            safeguard.hand_on(run.defects, slot, state.count, leaked, nu, p_norm, growth)
    geometry.move(run, state, delta, decrement, listed)
    state.nulls = 0
    state.iterations += 1
    state.removed += decrement
    state.decrement = decrement
