"""Hypothesis strategies for small systems."""

from fractions import Fraction
from typing import Any

import numpy as np
from hypothesis import strategies as st

from iskrylov.errors import flag, one_of
from iskrylov.verify.exact import exact, identity
from iskrylov.verify.exact import rank as rank_of
from iskrylov.verify.system import System

SMALL = st.sampled_from([1, -1, 2, 0, -2, 3, -3])
_LONGEST_SIDE = 6
_SHAPES = {
    "any": lambda m, n: True,
    "tall": lambda m, n: m > n,
    "wide": lambda m, n: m < n,
    "square": lambda m, n: m == n,
}


def matrices(rows: int, columns: int) -> st.SearchStrategy[np.ndarray]:
    """Of small whole Fractions."""
    entry_lists = st.lists(SMALL, min_size=rows * columns, max_size=rows * columns)
    return entry_lists.map(lambda entries: exact(entries).reshape(rows, columns))


def vectors(length: int) -> st.SearchStrategy[np.ndarray]:
    """Of small whole Fractions."""
    return matrices(length, 1).map(np.ravel)


def systems(
    shape: str | tuple[int, int] = "any", rank: str = "any", *, consistent: bool = True, floats: bool = False
) -> st.SearchStrategy[System]:
    """Systems with small whole entries, and sides of up to 6. A is not zero, but may have an empty or a repeated row.

    Args:
        shape: "any", "tall", "wide", "square", or m and n.
        rank: "any", "full" or "deficient".
        consistent: False draws b freely, so that most systems with dependent rows have no solution.
        floats: Give floats in place of Fractions.
    """
    one_of("rank", rank, ("any", "full", "deficient"))
    least_side = 2 if rank == "deficient" else 1
    if isinstance(shape, str):
        fits = _SHAPES[one_of("shape", shape, _SHAPES)]
        sides = range(least_side, _LONGEST_SIDE + 1)
        shapes = sorted(((m, n) for m in sides for n in sides if fits(m, n)), key=sum)
        side = _LONGEST_SIDE
    elif len(shape) == 2 and min(shape) >= least_side:
        shapes = [shape]
        side = 0
    else:
        raise ValueError(f"no matrix of {rank} rank has the shape {shape}")
    return _systems(st.sampled_from(shapes), rank, flag("consistent", consistent), flag("floats", floats), side)


def systems_of(shapes: st.SearchStrategy[tuple[int, int]], consistent: bool) -> st.SearchStrategy[System]:
    """Of any rank, in Fractions."""
    return _systems(shapes, "any", consistent, False, 0)


@st.composite
def _systems(draw: Any, shapes: Any, rank: str, consistent: bool, floats: bool, side: int) -> System:
    """Entries are drawn for this `side` whatever the shape, so that Hypothesis can shrink the shape by itself."""

    def vector(length: int) -> np.ndarray:
        return draw(vectors(max(length, side)))[:length]

    m, n = draw(shapes)
    A = draw(matrices(max(m, side), max(n, side)))[:m, :n]
    # The diagonal keeps Hypothesis's simplest cases from all being of rank one.
    A = A + exact(np.eye(m, n, dtype=int) * np.arange(1, n + 1))

    kind = draw(st.sampled_from(["low rank", "plain", "empty", "repeated", "plain"]))
    row = draw(st.integers(0, m - 1))
    lowers_rank = rank == "deficient" or (rank == "any" and kind == "low rank")
    if lowers_rank and n > 1:
        A[:, -1] = A[:, :-1] @ vector(n - 1)
        if m > 1:
            A[-1] = vector(m - 1) @ A[:-1]
    if kind == "empty" and m > 1:
        A[row] = Fraction(0)
    if kind == "repeated" and m > 1:
        A[row] = A[row - 1]
    if not A.any():
        A[0, 0] = Fraction(1)
    while rank == "full" and rank_of(A) < min(m, n):
        A += identity(max(m, n))[:m, :n]

    x0 = draw(st.one_of(vectors(max(n, side)), st.just(exact([0] * n))))[:n]
    b = A @ vector(n) if consistent else vector(m)
    return System(A.astype(float) if floats else A, b, x0)
