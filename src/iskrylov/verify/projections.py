"""Telling whether a rule's steps are independent random projections, and finding those exactly."""

from copy import deepcopy
from fractions import Fraction
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np

from iskrylov.errors import NotApplicable
from iskrylov.family.rows import is_independent
from iskrylov.family.sketch import AdaptiveSketch, is_selection
from iskrylov.verify.branching import Scripted, branches
from iskrylov.verify.draws import Chooser, Outcomes, chooser, exact_draw, listed_outcomes, merged, sketched
from iskrylov.verify.exact import equal, pinv, rank
from iskrylov.verify.states import StateWithoutHistory
from iskrylov.verify.surds import rational
from iskrylov.verify.system import System

_NOT_INDEPENDENT = "the draws are not independent and alike, so no one map describes every step"
_NOT_A_PROJECTION = (
    "a step on a block is not an exact projection, since its length depends on the iterate. Single rows are "
    "projections, and so are the blocks of block-projection"
)
_ROUNDING_IN_A_FACTOR = 1e-7
"""An S may hold the inverse of a Cholesky factor, in floats. The singular values of SᵀA then differ by about εκ²."""


class Projection(NamedTuple):
    """With this chance, the error e = x − x* goes to e − Pe + shift. The shift is zero if Ax = b has a solution."""

    chance: Fraction
    P: np.ndarray
    shift: np.ndarray


def independent_projections(sketch: Any, system: System, rng: Any, draws: int) -> list[Projection]:
    """The steps at a memory of 1, on a system in Fractions. If they are no such thing, NotApplicable says why.

    A rule that does not list its outcomes is watched for this many draws, to see that it keeps no history.
    """
    residual = system.b - system.A @ system.solution
    projections = []
    for chance, S in _independent_outcomes(sketch, system, rng, draws):
        B = sketched(S, system.A)
        if not B.any():
            projections.append(Projection(chance, 0 * np.outer(system.x0, system.x0), 0 * system.x0))
            continue
        if not is_projection(S, B):
            raise NotApplicable(_NOT_A_PROJECTION)
        inverse = pinv(B)
        sketched_residual = sketched(S, residual)
        shift = inverse @ sketched_residual
        if not equal(B @ shift, sketched_residual):
            raise NotApplicable("the equations of a block contradict each other, so its step is not linear")
        projections.append(Projection(chance, inverse @ B, shift))
    return projections


def projector_of(B: np.ndarray) -> np.ndarray:
    """For a B = SᵀA whose nonzero singular values are equal, the projector onto its rows."""
    gram = B.T @ B
    return gram * (gram.trace() / (gram * gram).sum())


def is_projection(S: np.ndarray, B: np.ndarray) -> bool:
    """Whether the step on B = SᵀA, which is not zero, is a projection: exactly, or but for rounding in S."""
    if is_selection(S):
        P = projector_of(B)
        return equal(P @ P, P)
    singular_values = np.linalg.svd(B.astype(float), compute_uv=False)
    equal_to_largest = np.count_nonzero(singular_values >= (1 - _ROUNDING_IN_A_FACTOR) * singular_values[0])
    return bool(equal_to_largest == rank(B))


def _independent_outcomes(sketch: Any, system: System, rng: Any, draws: int) -> Outcomes:
    listed = listed_outcomes(sketch, system, rng)
    if listed is not None:
        total = sum(rational(chance) for chance, _ in listed)
        return [(rational(chance) / total, exact_draw(S, len(system.b))) for chance, S in listed]
    if not (isinstance(sketch, AdaptiveSketch) or is_independent(sketch, system.A.astype(float))):
        raise NotApplicable(_NOT_INDEPENDENT)

    def first_draw(scripted: Scripted) -> tuple[np.ndarray, list[int]]:
        S = _new_run(sketch, system, scripted)(system.x0)
        return S, scripted.taken

    first_draws = [(chance, S, script) for chance, (S, script) in branches(first_draw)]
    if not _draws_alike_later(sketch, system, first_draws, draws):
        raise NotApplicable(_NOT_INDEPENDENT)
    return merged((chance, S) for chance, S, _ in first_draws)


def _draws_alike_later(sketch: Any, system: System, first_draws: list[Any], draws: int) -> bool:
    """Whether each way to make the first draw gives the same S, with the same chance, all through one long run.

    Each is tried twice running, which finds out a rule that avoids what it has just drawn.
    """
    each_twice = [draw for draw in first_draws for _ in range(2)]
    scripted = Scripted([])
    choose = _new_run(sketch, system, scripted)
    if scripted.widths:
        return False  # It has drawn something once, for the whole run.
    for chance, S, script in islice(cycle(each_twice), max(draws, len(each_twice))):
        scripted.follow(list(script))
        try:
            again = choose(system.x0)
        except (IndexError, StopIteration):  # It has fewer choices left than it had at first.
            return False
        if scripted.chance != chance or not equal(again, S):
            return False
    return True


def _new_run(sketch: Any, system: System, scripted: Scripted) -> Chooser:
    """An adaptive sketch may keep a history in itself, so the caller's own is left alone."""
    if isinstance(sketch, AdaptiveSketch):
        try:
            sketch = deepcopy(sketch)
        except TypeError as error:
            raise NotApplicable(f"the sketch cannot be copied to see whether it keeps a history: {error}") from error
    return chooser(sketch, system, scripted, StateWithoutHistory)
