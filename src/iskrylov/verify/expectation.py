"""A sketch's iterates in Fractions, and their expected error."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np

from iskrylov.errors import NotApplicable, whole_number
from iskrylov.family.run import checked_memory
from iskrylov.family.sketch import is_selection
from iskrylov.lookup import make_sketch
from iskrylov.reference import algorithm_3
from iskrylov.verify.branching import Scripted, branches
from iskrylov.verify.draws import Chooser, GeneratorForFractions, chooser, merged, scripted_choosers, sketched
from iskrylov.verify.exact import equal, exact, norm2, pinv
from iskrylov.verify.moments import error_after
from iskrylov.verify.projections import independent_projections, is_projection
from iskrylov.verify.system import System

_NULL_DRAWS_PER_ROW = 100


def iterates(sketch: Any, system: System, steps: int, *, x: Any = None, memory: float = 1, rng: Any = 0) -> list[Any]:
    """x, which is `system.x0` unless given, and then the iterates of IS-Krylov in exact arithmetic.

    As in `solve`, a draw that does not move x is no step. The list is shorter if no draw will move it.
    """
    system = _starting_at(system, x)
    steps = whole_number("steps", steps, 0)
    generator = GeneratorForFractions(np.random.default_rng(rng).bit_generator)
    choose = chooser(make_sketch(sketch), system, generator)
    draws = steps + (1 + steps) * _NULL_DRAWS_PER_ROW * len(system.b)
    return [system.x0, *islice(_run(system, choose, draws, checked_memory(memory)), steps)]


def expected_error(
    sketch: Any, system: System, steps: int = 1, *, x: Any = None, memory: float = 1, rng: Any = 0
) -> Fraction:
    """E‖xᵏ − x*‖² after this many draws from x, where x* is the solution nearest to x.

    A draw that does not move x counts, as it does in a theorem. `rng` fixes what a sketch draws once, such as a
    partition. Where the outcomes cannot be listed, it raises NotApplicable.

    It follows every branch of the random choices, which limits it to a few steps. But with a memory of 1, a rule that
    `exact_rate` takes needs no branches, and can be followed for any number of steps.
    """
    system = _starting_at(system, x)
    steps = whole_number("steps", steps, 0)
    memory = checked_memory(memory)
    sketch = make_sketch(sketch)
    if memory == 1 and steps > 1:
        with suppress(NotApplicable):
            return error_after(steps, independent_projections(sketch, system, rng, steps), system)
    return _error_over_branches(sketch, system, steps, memory, rng)


def _error_over_branches(sketch: Any, system: System, steps: int, memory: float, rng: Any) -> Fraction:
    chooser_for = scripted_choosers(sketch, system, rng)

    def error2(scripted: Scripted) -> Fraction:
        path = [system.x0, *_run(system, chooser_for(scripted), steps, memory)]
        return system.error2(path[-1])

    return sum((chance * error for chance, error in branches(error2)), Fraction(0))


def outcomes(sketch: Any, system: System, *, x: Any = None, rng: Any = 0) -> list[tuple[Fraction, np.ndarray]]:
    """Each S that the first draw from x may be, after its probability: a vector of rows, or a matrix."""
    system = _starting_at(system, x)
    chooser_for = scripted_choosers(make_sketch(sketch), system, rng)

    def first_draw(scripted: Scripted) -> np.ndarray:
        choose = chooser_for(scripted)
        return choose(system.x0)

    return merged(branches(first_draw))


def _starting_at(system: System, x: Any) -> System:
    """In Fractions."""
    return System(exact(system.A), system.b, system.x0 if x is None else x)


def _gamma_and_d(S: np.ndarray, B: np.ndarray, r: np.ndarray) -> tuple[Any, np.ndarray]:
    """From B = SᵀA and the sketched residual r.

    A projection that S holds only to rounding is made exact. The residual that it would leave is no true one, and
    exact arithmetic would make a whole step of it when the block was drawn again.
    """
    d = r @ B
    if not np.any(d):
        return 0, d
    if not is_selection(S) and len(B) > 1 and is_projection(S, B):
        projected = pinv(B) @ r
        if equal(B @ projected, r):
            return norm2(projected), projected
    return norm2(r), d


def _run(system: System, choose: Chooser, draws: int, memory: float) -> Iterator[np.ndarray]:
    def gamma_and_d(A: np.ndarray, b: np.ndarray, x: np.ndarray) -> tuple[Any, np.ndarray]:
        S = choose(x)
        return _gamma_and_d(S, sketched(S, A), sketched(S, b - A @ x))

    def solves(x: np.ndarray) -> bool:
        return not np.any(system.b - system.A @ x)

    if solves(system.x0):
        return
    for step in algorithm_3(system.A, system.b, system.x0, [gamma_and_d] * draws, memory):
        yield step.x_next
        if solves(step.x_next):
            return
