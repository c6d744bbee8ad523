"""The steps towards the minimiser of f(x) + ½‖x‖² on Ax = b, where f is convex and a sum over the entries of x.

z stays in A's row space, and x = prox(z), which for f = w‖x‖₁ is the soft threshold. The error is no longer orthogonal
to the window, so each unit direction pᵢ keeps eᵢ = ⟨pᵢ, x* − x⟩. The step z += Σeᵢpᵢ lowers the Bregman distance from
x to x* by at least ½Σ|eᵢ|².
"""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.family.kernels.safeguard import TOLERATED_LEAK
from iskrylov.family.kernels.window import next_slot, sparse_products, subtract
from iskrylov.kernels.compilation import helper, inlined, intrinsic, unreordered
from iskrylov.kernels.vectors import abs2, clear

_MOST_TRIALS = 60


class Bregman(NamedTuple):
    """z is kept as x + `taken`, so that a heavy weight costs x no digits."""

    weight: float
    line_search: bool
    drift: float
    """The most that Σ|eᵢ|ωᵢ may be. The defects ωᵢ also tell how far the directions have left the row space."""
    taken: np.ndarray
    e: np.ndarray
    u: np.ndarray
    """Room for the step in z, and then for the change in x,"""
    changed: np.ndarray
    """and for the places of that change."""
    prox: int
    """The address of a compiled prox(z, j, parameters); or 0, for the soft threshold with `weight`."""
    parameters: np.ndarray


def remaining(run: Any, state: Any, gamma: Any) -> Any:
    for i in range(state.count):
        gamma -= np.conj(run.window.w[i]) * run.geometry.e[i]
    return gamma


def tolerates(run: Any, state: Any, gamma: Any, leak2: float, p_norm2: float, d_norm2: float) -> bool:
    # γ stays large as d nears the window, so it cannot show that what is left of d is only rounding.
    if p_norm2 < run.eps ** (1 / 3) * d_norm2:
        return False
    fall, harm = _fall_and_harm(run, state.count)
    harm += abs(gamma) * np.sqrt(leak2) / p_norm2
    return harm <= min(TOLERATED_LEAK * (fall + abs2(gamma) / p_norm2), run.geometry.drift)


def suffices(run: Any, state: Any, gamma: Any, rest: Any) -> bool:
    fall, harm = _fall_and_harm(run, state.count)
    return abs(rest) < TOLERATED_LEAK * abs(gamma) and harm < min(TOLERATED_LEAK * fall, run.geometry.drift)


def compose(run: Any, state: Any, gamma: Any, p_norm2: float, listed: int) -> float:
    window, e, u, count = run.window, run.geometry.e, run.geometry.u, state.count
    p, delta = run.values[:listed] if listed else run.d, u.dtype.type(gamma * (1 / p_norm2))
    for k in range(len(p)):
        u[k] = delta * p[k]
    for i in range(count):
        window.h[i] = -e[i]
    subtract(window.basis, count, window.h, u)
    fall = _fall_and_harm(run, count)[0] + abs2(gamma) / p_norm2
    if p_norm2 < np.inf:
        e[next_slot(window, count, state.head)] = gamma / np.sqrt(p_norm2)
    return fall


def move(run: Any, state: Any, delta: Any, decrement: float, listed: int) -> None:
    geometry, window, x, count = run.geometry, run.window, run.x, state.count
    u, places, taken = geometry.u[: listed if listed else window.n], run.columns[:listed], geometry.taken
    t = 1.0
    if geometry.line_search:
        longest = geometry.drift / _fall_and_harm(run, count)[1] if count > 1 else np.inf
        t = _line_search(x, taken, u, places, geometry.weight, decrement, longest, np.sqrt(run.eps))
    changes, growth = _take_step(geometry, x, u, places, t)
    sparse_products(window.basis, count, geometry.changed[:changes], u[:changes], window.h)
    for i in range(count):
        geometry.e[i] -= window.h[i]
    state.x_norm2 = max(0.0, state.x_norm2 + growth)
    state.work += (count + 4) * len(u)
    if not listed:
        clear(run.d)


@inlined
def _fall_and_harm(run: Any, count: int) -> tuple[float, float]:
    """Σ|eᵢ|² and Σ|eᵢ|ωᵢ."""
    fall = harm = 0.0
    for i in range(count):
        fall += abs2(run.geometry.e[i])
        harm += np.sqrt(abs2(run.geometry.e[i]) * run.defects.sizes2[i])
    return fall, harm


@unreordered
def _shrunk(x: Any, taken: Any, step: Any, weight: float) -> tuple[Any, Any]:
    """One entry of x and of `taken`, after this step in z. A real entry that keeps its sign moves by just the step."""
    z = taken + (x + step)
    if abs2(z) <= weight * weight:
        return z * 0, z
    now = weight * (z / abs(z))
    return (x + step) + (taken - now), now


@intrinsic
def _call_prox(typing_context: Any, address: Any, z: Any, j: Any, parameters: Any) -> Any:
    """Call a C function double(double, int64, double*). Knowing it only by its address, the loop stays cached."""
    from llvmlite import ir
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        kind = ir.FunctionType(double, [double, ir.IntType(64), double.as_pointer()])
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        data = context.make_array(parameters)(context, builder, arguments[3]).data
        return builder.call(function, [arguments[1], arguments[2], data])

    return types.float64(types.int64, types.float64, types.int64, parameters), generate


@helper
def _take_step(geometry: Bregman, x: Any, u: Any, places: Any, t: float) -> tuple[Any, float]:
    """Move z by tu, and list the change in x in `geometry.changed` and u. Return its count, and the growth of ‖x‖²."""
    taken = geometry.taken
    changes = np.int64(0)
    growth = 0.0
    for k in range(len(u)):
        j = places[k] if len(places) else np.uint64(k)
        before = x[j]
        if geometry.prox:
            z = taken[j] + (before + t * u[k])
            x[j] = _call_prox(geometry.prox, np.float64(z.real), np.int64(j), geometry.parameters)
            taken[j] = z - x[j]
        else:
            x[j], taken[j] = _shrunk(before, taken[j], t * u[k], geometry.weight)
        if x[j] != before:
            geometry.changed[changes] = j
            u[changes] = x[j] - before
            changes += 1
            growth = growth + abs2(x[j]) - abs2(before)
    return changes, growth


@helper
def _line_search(
    x: Any, taken: Any, u: Any, places: Any, weight: float, gap: float, longest: float, tolerance: float
) -> float:
    """The t at which ⟨u, shrink(z + tu) − x⟩ reaches gap = ⟨u, x* − x⟩, by Newton's method within a bracket."""
    u_sum = u_norm2 = 0.0
    for k in range(len(u)):
        u_sum, u_norm2 = u_sum + abs(u[k]), u_norm2 + abs2(u[k])
    t, low, high = 1.0, 1.0, min(longest, (gap + 2 * weight * u_sum) / u_norm2)
    for _ in range(_MOST_TRIALS):
        short, slope = gap, 0.0
        for k in range(len(u)):
            j = places[k] if len(places) else np.uint64(k)
            after, now = _shrunk(x[j], taken[j], t * u[k], weight)
            short -= (np.conj(u[k]) * (after - x[j])).real
            if after != 0:
                size = abs(after + now)
                slope += abs2(u[k]) - weight * (np.conj(u[k]) * (after + now) / size).imag ** 2 / size
        low, high = (t, high) if short > 0 else (low, t)
        if abs(short) <= tolerance * gap:
            return t
        if not high - low > tolerance * low:
            break
        t = t + short / slope if low < t + short / slope < high else np.sqrt(low * high)
    return low
