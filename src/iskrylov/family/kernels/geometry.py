"""The three geometries of the family's loop. The type of a workspace's `geometry` picks its code, at compile time.

None is the paper's: the 2-norm. `Bregman` is that of f(x) + ½‖x‖², and `Energy` is the norm of a definite A. Each
operation below is written for the 2-norm, and names the versions that replace it in the other two.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from iskrylov.family.kernels import bregman, energy
from iskrylov.family.kernels.safeguard import TOLERATED_SHARE
from iskrylov.family.kernels.window import project_on_window
from iskrylov.kernels.compilation import VECTOR, extension
from iskrylov.kernels.directions import Blocks
from iskrylov.kernels.rows import collect
from iskrylov.kernels.vectors import abs2, norm2

Operation = Callable[..., Any]


def _by_geometry(
    *, for_bregman: Operation | None = None, for_energy: Operation | None = None
) -> Callable[[Operation], Operation]:
    """A decorator that makes one operation of its versions. The first argument of each is the workspace."""
    others: dict[Any, Operation | None] = {bregman.Bregman: for_bregman, energy.Energy: for_energy}

    def decorate(euclidean: Operation) -> Operation:
        def operation(run: Any, *arguments: Any) -> Any:
            version = others.get(type(run.geometry)) or euclidean
            return version(run, *arguments)

        def choose(*argument_types: Any) -> Operation:
            workspace = argument_types[0]
            geometry = workspace[workspace.fields.index("geometry")]
            return others.get(getattr(geometry, "instance_class", None)) or euclidean

        def register() -> None:
            from numba.extending import overload

            overload(operation, jit_options={**VECTOR, "forceinline": True}, strict=False)(choose)

        extension(register)
        return operation

    return decorate


@_by_geometry(for_energy=energy.as_list)
def as_list(run: Any, blocks: Blocks, rows: np.ndarray) -> Any:
    """Move a direction of few entries from `run.d` to the list, and return their count."""
    listed = np.int64(0)
    if len(run.x) == run.window.n:
        for i in rows:
            listed = collect(blocks.A, np.int64(i), run.d, run.columns, run.values, listed)
    return listed


@_by_geometry(for_energy=energy.length2)
def length2(run: Any, listed: int, terms2: float) -> float:
    """The squared length of the direction. `terms2` is the sum of the squares of its terms, or 0 if unknown."""
    return norm2(run.values, listed) if listed else norm2(run.d, run.window.n)


@_by_geometry(for_energy=energy.components)
def components(run: Any, state: Any, listed: int) -> bool:
    """`project_on_window`, in the geometry's inner product."""
    return project_on_window(run.window, state.count, state.head, run.d, run.columns[:listed], run.values[:listed])


@_by_geometry(for_bregman=bregman.gamma_outside_window)
def gamma_outside_window(run: Any, state: Any, gamma: Any) -> Any:
    """What is left of γ once those components are taken from the direction. Here the error has none of them."""
    return gamma


@_by_geometry(for_bregman=bregman.is_accurate)
def is_accurate(run: Any, state: Any, gamma: Any, inherited2: float, p_norm2: float, d_norm2: float) -> bool:
    """Whether the step is sound, in spite of the squared error that its γ inherits from the window."""
    return inherited2 <= TOLERATED_SHARE**2 * abs2(gamma)


@_by_geometry(for_bregman=bregman.window_suffices)
def window_suffices(run: Any, state: Any, gamma: Any, gamma_of_p: Any) -> bool:
    """Whether to step along the window alone, for a direction that lies in it. Here that would gain nothing."""
    return False


@_by_geometry(for_bregman=bregman.prepare_step)
def prepare_step(run: Any, state: Any, gamma: Any, p_norm2: float, listed: int) -> float:
    """Return the step's squared length. It is called before the window takes p in."""
    return abs2(gamma) / p_norm2


@_by_geometry(for_bregman=bregman.move, for_energy=energy.move)
def move(run: Any, state: Any, delta: Any, decrement: float, listed: int) -> None:
    """Take the step, bring ‖x‖² up to date, and leave `run.d` zero."""
    x = run.x
    if listed:
        growth = 0.0
        for k in range(listed):
            column = run.columns[k]
            before = x[column]
            after = before + delta * run.values[k]
            x[column] = after
            growth += abs2(after) - abs2(before)
        state.x_norm2 = max(0.0, state.x_norm2 + growth)
        return
    p = run.d
    for j in range(len(x)):
        x[j] += delta * p[j]
        p[j] = 0
    state.x_norm2 = norm2(x, run.window.n)
    state.work += len(x)
