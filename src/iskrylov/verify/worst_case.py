"""Looking for the system on which a sketch does worst beside a bound that is claimed for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from numbers import Rational, Real
from typing import Any

import numpy as np

from iskrylov.errors import whole_number
from iskrylov.family.run import checked_memory
from iskrylov.lookup import make_sketch
from iskrylov.verify.candidates import Family
from iskrylov.verify.expectation import expected_error
from iskrylov.verify.float_expectation import FloatExpectation
from iskrylov.verify.search import Measure, Measured, largest_ratio
from iskrylov.verify.system import System

Bound = Callable[[System], Any]

# The effort of each search. It is counted, not timed, so that a seed fixes the answer.
_MOST_EVALUATIONS_PER_PARAMETER = 250
_LEAST_EVALUATIONS_PER_PARAMETER = 40
_MOST_WORK = 300_000
"""In branches and steps. A rule with many of them gets fewer evaluations."""


@dataclass(frozen=True)
class WorstCase:
    """The worst system that a search has found.

    Attributes:
        system: It is in small fractions, and prints as the code that makes it.
        ratio: Its exact expected error over the bound. If the bound is not positive, it is infinite or else zero.
        refuted: Whether the error exceeds the bound, by more than rounding in the bound could explain.
    """

    system: System
    ratio: float
    refuted: bool


def worst_case(
    sketch: Any,
    bound: Bound,
    *,
    shape: tuple[int, int],
    steps: int = 1,
    memory: float = 1,
    rng: Any = None,
) -> WorstCase:
    """Search the consistent systems of a shape for the largest ratio of `expected_error` to `bound(system)`.

    It moves A, x* and x₀ in floating point, so `bound` must take a system in floats as well as one in Fractions. It
    covers each rank, and condition numbers up to 10⁴. The search is local, so a bound that stands may still be false.

    Args:
        sketch, steps, memory: As for `expected_error`.
        bound: From a `System` to the bound that is claimed on E‖xᵏ − x*‖².
        shape: m and n.
        rng: The seed of the search. What a sketch draws once, such as a partition, is that of `expected_error`.

    Returns:
        The `system`, its `ratio`, and whether the bound is `refuted`.
    """
    shape = _checked_shape(shape)
    steps = whole_number("steps", steps)
    memory = checked_memory(memory)
    if not callable(bound):
        raise TypeError(f"bound must be a function from a System to a bound on its expected error, not {bound!r}")
    generator = np.random.default_rng(rng)
    measure, evaluations = measure_of(sketch, bound, shape, steps, memory, generator)
    system, measured = largest_ratio(measure, shape, evaluations, generator)
    return WorstCase(system, measured.ratio, measured.refutes)


def measure_of(
    sketch: Any, bound: Bound, shape: tuple[int, int], steps: int, memory: float, rng: np.random.Generator
) -> tuple[Measure, int]:
    """The function that gives both sides of the claim, and how many of its evaluations one search can afford."""
    sketch = make_sketch(sketch)
    family = Family(shape, min(shape), consistent=True)
    parameters = family.random_parameters(rng)
    *_, (example_in_floats, example) = family.roundings(parameters)
    in_floats = FloatExpectation(sketch, example, steps, memory)

    def measure(system: System) -> Measured:
        is_exact = system.A.dtype == object
        error = expected_error(sketch, system, steps, memory=memory) if is_exact else in_floats(system)
        return Measured(error, _checked_bound(bound(system), system), system.error2(system.x0))

    measure(example_in_floats)
    return measure, _evaluations(len(parameters), in_floats.work)


def _evaluations(parameters: int, work_of_one: int) -> int:
    affordable = _MOST_WORK // max(1, work_of_one)
    least = _LEAST_EVALUATIONS_PER_PARAMETER * parameters
    return max(least, min(affordable, _MOST_EVALUATIONS_PER_PARAMETER * parameters))


def _checked_shape(shape: Any) -> tuple[int, int]:
    if np.ndim(shape) != 1 or len(shape) != 2:
        raise TypeError(f"shape must be a pair m, n, not {shape!r}")
    m, n = shape
    return whole_number("m", m), whole_number("n", n)


def _checked_bound(value: Any, system: System) -> Any:
    if isinstance(value, Rational):
        return Fraction(value)
    if not isinstance(value, Real):
        raise TypeError(f"bound must return a real number, and returned {value!r}")
    if math.isnan(value):
        raise ValueError(f"bound returned NaN for {system!r}")
    return float(value)
