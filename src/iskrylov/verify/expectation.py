"""A sketch's iterates in Fractions, and their expected error."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache, cached_property, partial
from itertools import count, islice
from typing import Any, cast

import numpy as np

from iskrylov.errors import whole_number
from iskrylov.family.run import checked_memory
from iskrylov.family.sketch import AdaptiveSketch, checked_draw, explicit, is_selection
from iskrylov.family.state import EMPTY_NORM, State
from iskrylov.lookup import make_sketch
from iskrylov.reference import algorithm_3
from iskrylov.verify.branching import Scripted, branches
from iskrylov.verify.exact import exact, norm2
from iskrylov.verify.surds import Surd, rational
from iskrylov.verify.system import System

Chooser = Callable[[np.ndarray], Any]
"""From x to the next S."""
_NULL_DRAWS_PER_ROW = 100


def iterates(sketch: Any, system: System, steps: int, *, x: Any = None, memory: float = 1, rng: Any = 0) -> list[Any]:
    """x, which is `system.x0` unless given, and then the iterates of IS-Krylov in exact arithmetic.

    As in `solve`, a draw that does not move x is no step. The list is shorter if no draw will move it.
    """
    system = _starting_at(system, x)
    steps = whole_number("steps", steps, 0)
    generator = _GeneratorForFractions(np.random.default_rng(rng).bit_generator)
    choose = _chooser(make_sketch(sketch), system, generator)
    draws = steps + (1 + steps) * _NULL_DRAWS_PER_ROW * len(system.b)
    return [system.x0, *islice(_run(system, choose, draws, checked_memory(memory)), steps)]


def expected_error(
    sketch: Any, system: System, steps: int = 1, *, x: Any = None, memory: float = 1, rng: Any = 0
) -> Fraction:
    """E‖xᵏ − x*‖² after this many draws from x, where x* is the solution nearest to x.

    A draw that does not move x counts, as it does in a theorem. `rng` fixes what a sketch draws once, such as a
    partition. Where the outcomes cannot be listed, it raises NotApplicable.
    """
    system = _starting_at(system, x)
    steps = whole_number("steps", steps, 0)
    memory = checked_memory(memory)
    chooser_for = _scripted_choosers(make_sketch(sketch), system, rng)

    def error2(scripted: Scripted) -> Fraction:
        path = [system.x0, *_run(system, chooser_for(scripted), steps, memory)]
        return system.error2(path[-1])

    return sum((chance * error for chance, error in branches(error2)), Fraction(0))


def outcomes(sketch: Any, system: System, *, x: Any = None, rng: Any = 0) -> list[tuple[Fraction, np.ndarray]]:
    """Each S that the first draw from x may be, after its probability: a vector of rows, or a matrix."""
    system = _starting_at(system, x)
    chooser_for = _scripted_choosers(make_sketch(sketch), system, rng)

    def first_draw(scripted: Scripted) -> np.ndarray:
        choose = chooser_for(scripted)
        return choose(system.x0)

    merged: dict[Any, tuple[Fraction, np.ndarray]] = {}
    for chance, S in branches(first_draw):
        key = (S.shape, *S.ravel())
        earlier_chance, _ = merged.get(key, (0, S))
        merged[key] = (earlier_chance + chance, S)
    return list(merged.values())


def _starting_at(system: System, x: Any) -> System:
    """In Fractions."""
    return System(exact(system.A), system.b, system.x0 if x is None else x)


def _run(system: System, choose: Chooser, draws: int, memory: float) -> Iterator[np.ndarray]:
    def gamma_and_d(A: np.ndarray, b: np.ndarray, x: np.ndarray) -> tuple[Any, np.ndarray]:
        S = choose(x)
        sketched_residual = _sketched(S, b - A @ x)
        d = sketched_residual @ _sketched(S, A)
        gamma = norm2(sketched_residual) if np.any(d) else 0
        return gamma, d

    def solves(x: np.ndarray) -> bool:
        return not np.any(system.b - system.A @ x)

    if solves(system.x0):
        return
    for step in algorithm_3(system.A, system.b, system.x0, [gamma_and_d] * draws, memory):
        yield step.x_next
        if solves(step.x_next):
            return


def _sketched(S: np.ndarray, array: np.ndarray) -> np.ndarray:
    return array[S] if is_selection(S) else S.T @ array


def _scripted_choosers(sketch: Any, system: System, rng: Any) -> Callable[[Scripted], Chooser]:
    """From the sketch's own list of outcomes if its draws are independent, and otherwise from its use of the rng."""
    listed = None
    if getattr(sketch, "independent", True) and hasattr(sketch, "outcomes"):
        listed = sketch.outcomes(system.A.astype(float), np.random.default_rng(rng))
    if listed is None:
        return partial(_chooser, sketch, system)
    chances, matrices = zip(*listed, strict=True)

    @cache
    def outcome(k: int) -> np.ndarray:
        return _exact_draw(matrices[k], len(system.b))

    def chooser_for(scripted: Scripted) -> Chooser:
        return lambda x: outcome(scripted.pick(chances))

    return chooser_for


def _chooser(sketch: Any, system: System, rng: Any) -> Chooser:
    m = len(system.b)
    if not isinstance(sketch, AdaptiveSketch):
        draws = iter(sketch.draws(system.A.astype(float), rng))
        return lambda x: _exact_draw(next(draws), m)

    iterations = count()

    def choose(x: np.ndarray) -> np.ndarray:
        state = cast(State, _ExactState(system, x, rng, next(iterations)))
        return _exact_draw(sketch.choose(state), m)

    return choose


def _exact_draw(S: Any, m: int) -> np.ndarray:
    S = checked_draw(S, m)
    if is_selection(S):
        return S
    if getattr(S, "dtype", None) == object:  # noqa: E721
        return np.vectorize(rational, otypes=[object])(S)
    return exact(explicit(S, m))


class _GeneratorForFractions(np.random.Generator):
    """It also takes exact probabilities."""

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None, **more: Any) -> Any:  # type: ignore[override]
        if p is not None:
            p = np.asarray(p, float)
        return super().choice(a, size, replace, p, **more)


class _ExactState:
    """`iskrylov.State` in numbers that stay exact under arithmetic and roots."""

    def __init__(self, system: System, x: np.ndarray, rng: Any, iteration: int) -> None:
        self.rng = rng
        self.iteration = iteration
        self._system = system
        self._x = x
        self._norms2 = (system.A * system.A).sum(axis=1)

    @cached_property
    def x(self) -> np.ndarray:
        return np.array([Surd.of(entry) for entry in self._x])

    @cached_property
    def residual(self) -> np.ndarray:
        r = np.where(self._norms2 > 0, self._system.b - self._system.A @ self._x, 0)
        return np.array([Surd.of(entry) for entry in r])

    @cached_property
    def row_norms(self) -> np.ndarray:
        return np.array([Surd(norm2) if norm2 else Surd.of(EMPTY_NORM) for norm2 in self._norms2])

    def residual_of(self, rows: Any) -> Any:
        return self.residual[np.asarray(rows, int)[()]]

    def random_row(self) -> int:
        chances = self._norms2 / self._norms2.sum()
        return self.rng.choice(len(chances), p=chances)
