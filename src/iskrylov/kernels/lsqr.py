"""LSQR (Paige and Saunders, 1982), arranged so that an iteration reads A once.

The pass forms βu = Av − αu and, from the same rows, Aᴴ(βu). The vector u is never normalised in
memory: the state holds the factor that would do it.
"""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.kernels.compilation import inlined, kernel, record_type
from iskrylov.kernels.passes import fuse
from iskrylov.kernels.pauses import TIME_SLICE
from iskrylov.kernels.rows import Rows
from iskrylov.kernels.vectors import copy, norm2

STATE = record_type(floats=("alpha", "u_factor", "phi", "rho", "normal"))
"""`alpha`, `phi` and `rho` are the paper's α, φ̄ and ρ̄. So `phi` is ‖r‖ by recurrence, as `normal` is ‖Aᴴr‖/‖r‖.
`u_factor` multiplies u in the next pass."""


class Lsqr(NamedTuple):
    """The vectors have the paper's names, and `t` receives Aᴴu in the pass."""

    x: np.ndarray
    u: np.ndarray
    v: np.ndarray
    w: np.ndarray
    t: np.ndarray
    state: np.ndarray


@inlined
def _next_v(run: Lsqr, state: Any, sign: float) -> float:
    """Extend the bidiagonalization by αv = Aᴴu − βv, where the stored u is sign·βu. Return β."""
    u = run.u
    v = run.v
    t = run.t
    beta = np.sqrt(norm2(u, len(u)))
    to_unit_u = v.dtype.type(sign / beta if beta > 0 else 0.0)
    rounded_beta = v.dtype.type(beta)
    for j in range(len(v)):
        v[j] = to_unit_u * t[j] - rounded_beta * v[j]
        t[j] = 0

    state.alpha = np.sqrt(norm2(v, len(v)))
    to_unit_v = v.dtype.type(1 / state.alpha if state.alpha > 0 else 0.0)
    for j in range(len(v)):
        v[j] *= to_unit_v
    state.u_factor = state.alpha * to_unit_u.real
    return beta


@kernel
def begin(run: Lsqr) -> None:
    """Start from u = b − Ax, t = Aᴴu and v = 0."""
    state = run.state[0]
    state.phi = _next_v(run, state, 1.0)
    state.rho = state.normal = state.alpha
    copy(run.v, run.w)


@inlined
def _update(run: Lsqr) -> None:
    """Apply the next plane rotation, and update x and w."""
    state = run.state[0]
    x = run.x
    v = run.v
    w = run.w
    beta = _next_v(run, state, -1.0)
    rho = np.hypot(state.rho, beta)
    cosine = state.rho / rho
    sine = beta / rho

    phi_over_rho = x.dtype.type(cosine * state.phi / rho)
    theta_over_rho = x.dtype.type(sine * state.alpha / rho)
    for j in range(len(x)):
        x[j] += phi_over_rho * w[j]
        w[j] = v[j] - theta_over_rho * w[j]

    state.rho = -cosine * state.alpha
    state.phi *= sine
    state.normal = abs(state.rho)


@kernel
def update(run: Lsqr, low: float, flat: float) -> bool:
    """Finish an iteration whose pass, u = u_factor·u − Av and t = Aᴴu, Python has made. Say whether to go on."""
    _update(run)
    return run.state[0].phi > low and run.state[0].normal > flat


@kernel
def iterate(run: Lsqr, A: Rows, entries: float, limit: float, low: float, flat: float) -> int:
    """Iterate until ‖r‖ ≤ low or ‖Aᴴr‖ ≤ flat·‖r‖, at most `limit` times. Return the count."""
    state = run.state[0]
    m = len(run.u)
    n = len(run.v)
    count = 0
    while True:
        fuse(A, None, 0, m, state.u_factor, run.u, run.v, None, run.u, run.t, n)
        _update(run)
        count += 1
        if count >= limit or count * (entries + m + n) >= TIME_SLICE:
            return count
        if not (state.phi > low and state.normal > flat):
            return count
