"""Algorithm 3 in two other geometries, in the same plain style. Directions are not normalised, to stay rational."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np


class Move(NamedTuple):
    """From `x` to `x_next`, with the `window` as it then stood, newest last. For `sparse`, z moves too."""

    x: np.ndarray
    x_next: np.ndarray
    window: list[np.ndarray]
    fall: Any
    """Σ⟨pᵢ, x* − x⟩²/⟨pᵢ, pᵢ⟩ over the window, in the geometry's inner product, as found without x*."""
    z: Any = None
    z_next: Any = None


def shrink(z: np.ndarray, weight: Any) -> np.ndarray:
    """Each entry moved towards zero by the weight."""
    return z - np.clip(z, -weight, weight)


def sparse(A: np.ndarray, b: np.ndarray, weight: Any, sketches: Iterable[Any], ell: float) -> Iterator[Move]:
    """Minimise weight·‖x‖₁ + ½‖x‖² on Ax = b. Each direction p keeps e = ⟨p, x* − x⟩."""
    z = x = 0 * A[0]
    window: list[tuple[np.ndarray, Any]] = []
    for S in sketches:
        seen = S.T @ (b - A @ x)
        if not seen.any():
            continue
        p, e = A.T @ (S @ seen), seen @ seen
        window = window[int(max(0, len(window) + 1 - ell)) :]
        for old, its_e in window:
            share = p @ old / (old @ old)
            p, e = p - share * old, e - share * its_e
        window += [(p, e)] if p.any() else []
        z_next = z + sum(e / (p @ p) * p for p, e in window)
        x_next = shrink(z_next, weight)
        yield Move(x, x_next, [p for p, _ in window], sum(e * e / (p @ p) for p, e in window), z, z_next)
        window = [(p, e - p @ (x_next - x)) for p, e in window]
        x, z = x_next, z_next


def definite(A: np.ndarray, b: np.ndarray, x: np.ndarray, sketches: Iterable[Any], ell: float) -> Iterator[Move]:
    """Solve Ax = b for a symmetric, positive semidefinite A, in the norm of A."""
    window: list[np.ndarray] = []
    for S in sketches:
        r = b - A @ x
        d = S @ (S.T @ r)
        if (gamma := d @ r) == 0:
            continue
        window = window[int(max(0, len(window) + 1 - ell)) :]
        p = d - sum(d @ A @ old / (old @ A @ old) * old for old in window)
        window, length = [*window, p], gamma / (p @ A @ p)
        yield Move(x, x + length * p, window, gamma * length)
        x = x + length * p
