"""The three geometries of the family's loop. A run's `geometry` picks its code by its type, when that is compiled.

None is the paper's: the 2-norm. `Bregman` is that of w‖x‖₁ + ½‖x‖², and `Energy` is the norm of a definite A.
Each operation at the end of this file lists its versions in that order.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from iskrylov.family.kernels import bregman
from iskrylov.family.kernels.bregman import Bregman
from iskrylov.family.kernels.safeguard import TOLERATED_LEAK
from iskrylov.family.kernels.window import resolve
from iskrylov.kernels.compilation import VECTOR, extension
from iskrylov.kernels.directions import Blocks
from iskrylov.kernels.rows import collect
from iskrylov.kernels.vectors import abs2, clear, inner, norm2


class Energy(NamedTuple):
    """The direction is the multipliers y. `run.d` has Ay, and then −y behind it, and so has the window."""

    weights: np.ndarray
    """Of each |xⱼ|² in `x_norm2`, which sizes the rounding in Ax."""
    curvature: np.ndarray
    """Receives ⟨y, Ay⟩ for a direction that is listed."""


def _by_geometry(euclidean: Callable[..., Any], *others: Callable[..., Any] | None) -> Callable[..., Any]:
    """One operation from its versions, where None stands for the Euclidean one. Its first argument is the run."""
    versions = dict(zip((Bregman, Energy), others, strict=True))

    def operation(*arguments: Any) -> Any:
        raise TypeError("a geometry's operations run only in compiled code")

    def version(*types: Any) -> Callable[..., Any]:
        geometry: Any = getattr(types[0][types[0].fields.index("geometry")], "instance_class", None)
        return versions.get(geometry) or euclidean

    def register() -> None:
        from numba.extending import overload

        overload(operation, jit_options={**VECTOR, "forceinline": True}, strict=False)(version)

    extension(register)
    return operation


def _list(run: Any, blocks: Blocks, rows: np.ndarray) -> Any:
    listed = np.int64(0)
    if len(run.x) == run.window.n:
        for i in rows:
            listed = collect(blocks.A, np.int64(i), run.d, run.columns, run.values, listed)
    return listed


def _energy_list(run: Any, blocks: Blocks, rows: np.ndarray) -> Any:
    if len(run.window.basis) or len(rows) > len(run.values):
        return np.int64(0)
    run.geometry.curvature[0] = 0
    for k in range(len(rows)):
        run.geometry.curvature[0] += (np.conj(blocks.y[k]) * run.d[rows[k]]).real
    for i in rows:  # This only clears d.
        collect(blocks.A, np.int64(i), run.d, run.columns, run.values, np.int64(0))
    for k in range(len(rows)):
        run.columns[k], run.values[k] = rows[k], blocks.y[k]
    return np.int64(len(rows))


def _length2(run: Any, listed: int, spread: float) -> float:
    return norm2(run.values, listed) if listed else norm2(run.d, run.window.n)


def _energy_length2(run: Any, listed: int, spread: float) -> float:
    n, state = run.window.n, run.state[0]
    curvature = run.geometry.curvature[0] if listed else -np.float64(inner(run.d, run.d[n:], n).real)
    if curvature < -np.sqrt(run.eps) * spread < 0:
        state.indefinite, state.nulls = 1, state.patience
    return abs(curvature) if spread == 0 else curvature * (curvature > 4 * run.eps * spread)


def _components(run: Any, state: Any, listed: int) -> bool:
    return resolve(run.window, state.count, state.head, run.d, run.columns[:listed], run.values[:listed])


def _energy_components(run: Any, state: Any, listed: int) -> bool:
    window = run.window
    resolve(window, state.count, state.head, run.d[window.n :], run.columns[:0], run.values[:0])
    for i in range(state.count):
        window.w[i] = window.h[i] = -window.h[i]
    return True


def _move(run: Any, state: Any, delta: Any, decrement: float, listed: int) -> None:
    x, p = run.x, run.d
    if listed:
        change = 0.0
        for k in range(listed):
            before = x[run.columns[k]]
            after = x[run.columns[k]] = before + delta * run.values[k]
            change += abs2(after) - abs2(before)
        state.x_norm2 = max(0.0, state.x_norm2 + change)
        return
    for j in range(len(x)):
        x[j] += delta * p[j]
        p[j] = 0
    state.x_norm2 = norm2(x, run.window.n)
    state.work += len(x)


def _energy_move(run: Any, state: Any, delta: Any, decrement: float, listed: int) -> None:
    x, n, weights, size = run.x, run.window.n, run.geometry.weights, state.x_norm2 if listed else 0.0
    for k in range(listed):
        j = run.columns[k]
        size -= weights[j] * abs2(x[j])
        x[j] += delta * run.values[k]
        size += weights[j] * abs2(x[j])
    if not listed:
        minus_p = run.d[n:]
        for i in range(n):
            x[i] -= delta * minus_p[i]
            size += weights[i] * abs2(x[i])
        clear(run.d)
        state.work += 2 * n
    state.x_norm2 = max(0.0, size)


as_list = _by_geometry(_list, None, _energy_list)
"""as_list(run, blocks, rows) moves a direction of few entries from `run.d` to the list, and returns their count."""

length2 = _by_geometry(_length2, None, _energy_length2)
"""length2(run, listed, spread) is the squared length of the direction. Its `spread`, or 0, sizes the rounding."""

components = _by_geometry(_components, None, _energy_components)
"""components(run, state, listed) is the window's `resolve`, in the geometry's inner product."""

remaining = _by_geometry(lambda run, state, gamma: gamma, bregman.remaining, None)
"""remaining(run, state, gamma) is what is left of γ once those components are taken from the direction."""

tolerates = _by_geometry(
    lambda run, state, gamma, leak2, p_norm2, d_norm2: leak2 <= TOLERATED_LEAK**2 * abs2(gamma), bregman.tolerates, None
)
"""tolerates(run, state, gamma, leak2, p_norm2, d_norm2) says whether the window's defects leave the step sound."""

suffices = _by_geometry(lambda run, state, gamma, rest: False, bregman.suffices, None)
"""suffices(run, state, gamma, rest) says whether to step along the window alone, for a direction that lies in it."""

compose = _by_geometry(lambda run, state, gamma, p_norm2, listed: abs2(gamma) / p_norm2, bregman.compose, None)
"""compose(run, state, gamma, p_norm2, listed) returns the step's squared length, before the window takes it in."""

move = _by_geometry(_move, bregman.move, _energy_move)
"""move(run, state, delta, decrement, listed) takes the step, and leaves `run.d` zero."""
