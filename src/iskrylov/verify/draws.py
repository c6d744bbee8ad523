"""Drawing from a sketch on a small system, with a real generator or a scripted one."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import count
from typing import Any, cast

import numpy as np

from iskrylov.family.rows import is_independent
from iskrylov.family.sketch import AdaptiveSketch, checked_draw, explicit, is_selection
from iskrylov.family.state import State
from iskrylov.verify.branching import Scripted
from iskrylov.verify.exact import exact
from iskrylov.verify.states import ExactState
from iskrylov.verify.surds import rational
from iskrylov.verify.system import System

Chooser = Callable[[np.ndarray], Any]
"""From x to the next S."""
Outcomes = list[tuple[Any, np.ndarray]]
"""Each S after its probability. An S is a vector of rows, or a matrix."""


def sketched(S: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Sᵀ times the array."""
    return array[S] if is_selection(S) else S.T @ array


def merged(outcomes: Iterable[tuple[Any, np.ndarray]]) -> Outcomes:
    """With each S once."""
    found: dict[Any, tuple[Any, np.ndarray]] = {}
    for chance, S in outcomes:
        key = (S.shape, *S.ravel())
        earlier_chance, _ = found.get(key, (0, S))
        found[key] = (earlier_chance + chance, S)
    return list(found.values())


def listed_outcomes(sketch: Any, system: System, rng: Any) -> list[tuple[float, Any]] | None:
    """The sketch's own list, if it has one and its draws are independent."""
    A = system.A.astype(float)
    if not (hasattr(sketch, "outcomes") and is_independent(sketch, A)):
        return None
    listed = sketch.outcomes(A, np.random.default_rng(rng))
    return None if listed is None else list(listed)


def scripted_choosers(sketch: Any, system: System, rng: Any) -> Callable[[Scripted], Chooser]:
    """From the sketch's own list of outcomes if it has one, and otherwise from its use of the generator."""
    listed = listed_outcomes(sketch, system, rng)
    if listed is None:
        return partial(chooser, sketch, system)
    chances, matrices = zip(*listed, strict=True)

    @cache
    def outcome(k: int) -> np.ndarray:
        return exact_draw(matrices[k], len(system.b))

    def chooser_for(scripted: Scripted) -> Chooser:
        return lambda x: outcome(scripted.pick(chances))

    return chooser_for


def chooser(sketch: Any, system: System, rng: Any, kind_of_state: type[ExactState] = ExactState) -> Chooser:
    """For one run, in Fractions."""
    m = len(system.b)
    if not isinstance(sketch, AdaptiveSketch):
        draws = iter(sketch.draws(system.A.astype(float), rng))
        return lambda x: exact_draw(next(draws), m)

    iterations = count()

    def choose(x: np.ndarray) -> np.ndarray:
        state = cast(State, kind_of_state(system, x, rng, next(iterations)))
        return exact_draw(sketch.choose(state), m)

    return choose


def exact_draw(S: Any, m: int) -> np.ndarray:
    """As a vector of rows, or a matrix of Fractions."""
    S = checked_draw(S, m)
    if is_selection(S):
        return S
    if getattr(S, "dtype", None) == object:  # noqa: E721
        return np.vectorize(rational, otypes=[object])(S)
    return exact(explicit(S, m))


class GeneratorForFractions(np.random.Generator):
    """It also takes exact probabilities."""

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None, **more: Any) -> Any:  # type: ignore[override]
        if p is not None:
            p = np.asarray(p, float)
        return super().choice(a, size, replace, p, **more)
