"""LSQR (Paige and Saunders, 1982), arranged so that an iteration reads A once.

The pass forms βu = Av − αu and, from the same rows, Aᴴ(βu). The vector u is never normalised in
memory: the state holds the factor that would do it.
"""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.kernels.compilation import helper, kernel
from iskrylov.kernels.passes import fuse
from iskrylov.kernels.pauses import TIME_SLICE
from iskrylov.kernels.rows import Rows
from iskrylov.kernels.vectors import copy, norm2

STATE = np.dtype([(name, "f8") for name in ["alpha", "u_factor", "phi", "rho", "normal"]])
"""`phi` is ‖r‖ and `normal` is ‖Aᴴr‖/‖r‖, both by recurrence. `u_factor` multiplies u in the next pass."""


class Lsqr(NamedTuple):
    x: np.ndarray
    u: np.ndarray
    v: np.ndarray
    w: np.ndarray
    t: np.ndarray
    """Receives Aᴴu in the pass."""
    state: np.ndarray


@helper
def _next_v(run: Lsqr, state: Any, sign: float) -> float:
    """Extend the bidiagonalization, where the stored u is sign·βu. Return β."""
    u, v, t = run.u, run.v, run.t
    beta = np.sqrt(norm2(u, len(u)))
    to_unit, back = v.dtype.type(sign / beta if beta > 0 else 0.0), v.dtype.type(beta)
    for j in range(len(v)):
        v[j] = to_unit * t[j] - back * v[j]
        t[j] = 0
    state.alpha = np.sqrt(norm2(v, len(v)))
    shrink = v.dtype.type(1 / state.alpha if state.alpha > 0 else 0.0)
    for j in range(len(v)):
        v[j] *= shrink
    state.u_factor = state.alpha * to_unit.real
    return beta


@kernel
def begin(run: Lsqr) -> None:
    """Start from u = b − Ax, t = Aᴴu and v = 0."""
    state = run.state[0]
    state.phi = _next_v(run, state, 1.0)
    state.rho = state.normal = state.alpha
    copy(run.v, run.w)


@helper
def _update(run: Lsqr) -> None:
    state, x, v, w = run.state[0], run.x, run.v, run.w
    beta = _next_v(run, state, -1.0)
    rho = np.hypot(state.rho, beta)
    cosine, sine = state.rho / rho, beta / rho
    along, back = x.dtype.type(cosine * state.phi / rho), x.dtype.type(sine * state.alpha / rho)
    for j in range(len(x)):
        x[j] += along * w[j]
        w[j] = v[j] - back * w[j]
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
    state, count = run.state[0], 0
    while True:
        fuse(A, None, 0, len(run.u), state.u_factor, run.u, run.v, None, run.u, run.t, len(run.v))
        _update(run)
        count += 1
        if count >= limit or count * (entries + len(run.u) + len(run.v)) >= TIME_SLICE:
            return count
        if not (state.phi > low and state.normal > flat):
            return count
