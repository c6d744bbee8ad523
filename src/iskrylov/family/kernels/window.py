"""The window: the last ℓ − 1 steps, and the projection that makes a direction orthogonal to them.

The paper's three algorithms differ only here. Algorithm 3 stores the steps, normalised. Algorithms 1
and 2 store the columns xⁱ − xᵏ of V_k, and apply (V_kᴴV_k)⁻¹ by a factorization or as the tridiagonal C_k.

Vectors may be longer than n. Entries past the first n follow every linear combination and enter no
inner product: that is how the least-squares method carries its x.
"""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.kernels.compilation import helper, inlined
from iskrylov.kernels.gram import factor_in_place
from iskrylov.kernels.rows import add, add4, dot4
from iskrylov.kernels.vectors import abs2, inner

# The paper's Algorithms 1, 2 and 3.
DIRECT = 1
TRIDIAGONAL = 2
ORTHONORMAL = 3


class Window(NamedTuple):
    """A ring of slots. With `count` in use, the oldest is at `head`."""

    algorithm: int
    n: int
    basis: np.ndarray
    """One stored vector to a row, conjugated, so that `dot4` and `add4` serve."""
    lengths: np.ndarray
    """The length of each step, √(γᵢ s̲ᵢ)."""
    w: np.ndarray
    """The components of the current direction along the unit steps."""
    h: np.ndarray
    """The same projection, as coefficients of the stored vectors."""
    gram: np.ndarray
    """Room for V_kᴴV_k, in Algorithm 1."""


@inlined
def _after(slot: int, count: int) -> int:
    return slot + 1 if slot + 1 < count else 0


@inlined
def next_slot(window: Window, count: int, head: int) -> int:
    """Where the next step will be stored."""
    return count if count < len(window.basis) else head


@helper
def _products(basis: np.ndarray, count: int, d: np.ndarray, n: int, out: np.ndarray) -> None:
    rest = count - count % 4
    for i in range(0, rest, 4):
        out[i], out[i + 1], out[i + 2], out[i + 3] = dot4(basis, (i, i + 1, i + 2, i + 3), d, n)
    for i in range(rest, count):
        total = d.dtype.type(0)
        for j in range(n):
            total += basis[i, j] * d[j]
        out[i] = total


@helper
def sparse_products(basis: np.ndarray, count: int, columns: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    for i in range(count):
        total = values.dtype.type(0)
        for k in range(len(values)):
            total += basis[i, columns[k]] * values[k]
        out[i] = total


@helper
def _solve_gram(basis: np.ndarray, count: int, n: int, G: np.ndarray, h: np.ndarray) -> bool:
    """Overwrite h with (V_kᴴV_k)⁻¹h, by Cholesky's method. Return False if that matrix is singular."""
    for k in range(count):
        for j in range(k + 1):
            G[k, j] = inner(basis[j], basis[k], n)
    if not factor_in_place(G, count, 0.0):
        return False
    for k in range(count):
        for j in range(k):
            h[k] -= G[k, j] * h[j]
        h[k] /= G[k, k]
    for k in range(count - 1, -1, -1):
        h[k] /= G[k, k]
        for j in range(k):
            h[j] -= np.conj(G[k, j]) * h[k]
    return True


@inlined
def project_on_window(
    window: Window, count: int, head: int, d: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> bool:
    """Fill `w` and `h` for the direction d, whose nonzeros are also listed unless `values` is empty.

    False means that Algorithm 1 found its system singular.
    """
    w = window.w
    h = window.h
    if len(values):
        sparse_products(window.basis, count, columns, values, h)
    else:
        _products(window.basis, count, d, window.n, h)
    if window.algorithm == ORTHONORMAL:
        for i in range(count):
            w[i] = h[i]
        return True

    # Step i is the difference of columns i + 1 and i of V, and the column after the newest is zero.
    slot = head
    for age in range(count):
        later = _after(slot, count)
        with_later_column = h[later] if age + 1 < count else 0
        w[slot] = (with_later_column - h[slot]) / window.lengths[slot]
        slot = later
    if window.algorithm == DIRECT:
        return _solve_gram(window.basis, count, window.n, window.gram, h)

    # C_k is the product of two bidiagonal matrices. The loop above applied the first, and this applies the second.
    earlier = w.dtype.type(0)
    for _ in range(count):
        scaled = w.dtype.type(w[slot] / window.lengths[slot])
        h[slot] = earlier - scaled
        earlier = scaled
        slot = _after(slot, count)
    return True


@inlined
def projection_terms2(window: Window, count: int, head: int) -> float:
    """Σ|hᵢ|²‖xⁱ − xᵏ‖², in Algorithms 1 and 2. The rounding of Vh goes by these terms, however much they cancel.

    They are large where a short step was followed by a long one, since it is then the difference of two long columns.
    """
    total = 0.0
    column2 = 0.0
    slot = head
    for _ in range(count):
        slot = slot - 1 if slot else count - 1
        column2 += window.lengths[slot] ** 2
        total += abs2(window.h[slot]) * column2
    return total


@helper
def subtract(basis: np.ndarray, count: int, h: np.ndarray, d: np.ndarray) -> None:
    """Take the projection that `project_on_window` found away from d."""
    rest = count - count % 4
    for i in range(0, rest, 4):
        add4(basis, (i, i + 1, i + 2, i + 3), (-h[i], -h[i + 1], -h[i + 2], -h[i + 3]), d)
    for i in range(rest, count):
        add(basis, i, -h[i], d)


@inlined
def record(window: Window, slot: int, count: int, p: np.ndarray, p_norm: float, delta: Any) -> None:
    """Store the step δp in `slot`, one of the `count` now in use."""
    basis = window.basis
    window.lengths[slot] = abs(delta) * p_norm
    if window.algorithm == ORTHONORMAL:
        scale = p.dtype.type(1 / p_norm)
        for j in range(len(p)):
            basis[slot, j] = np.conj(scale * p[j])
        return
    # Each column is xⁱ − xᵏ, so all of them change when xᵏ does.
    for j in range(len(p)):
        basis[slot, j] = 0
    for i in range(count):
        for j in range(len(p)):
            basis[i, j] -= np.conj(delta * p[j])
