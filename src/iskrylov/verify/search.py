"""Searching the systems of one shape for the largest ratio of two quantities.

The ratio is not smooth where a rule changes its choice, and has many local maxima. So the search is by CMA-ES, which
needs no gradient, from several starts. It runs in floats, and its best systems are rounded and measured exactly.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from numbers import Rational
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from iskrylov.verify.candidates import Family
from iskrylov.verify.extra import from_the_testing_extra
from iskrylov.verify.system import System

_PLAIN_RATIO = attrgetter("ratio")
_BESIDE_THE_GAIN = attrgetter("ratio_beside_the_gain")
_FIRST_SPREAD = 0.5
"""Of the parameters, which start as standard normal numbers."""
_PLAINLY_FALSE = 10.0
"""No ratio above this is worth more search, or more digits."""
_SHARE_OF_EXCESS_KEPT = 0.9
_LOSS_ALLOWED = 1e-6
"""Rounding may lower a ratio by this share; or if it is above 1, take a tenth of its excess."""
_NULL_SHARE = 1e-24
"""In floats, an error that has fallen to this share of the first stands for zero."""

# Probabilities and bounds may come from floats, so a refutation must clear these shares of the bound and of the start.
_MARGIN = Fraction(1, 10**9)
_MARGIN_OF_A_FLOAT = Fraction(1, 10**15)


class Measured(NamedTuple):
    """The claim is that `actual` ≤ `claimed`. Both are what a method leaves of the quantity `start`."""

    actual: Any
    claimed: Any
    start: Any

    @property
    def ratio(self) -> float:
        if self.claimed > 0:
            return float(self.actual / self.claimed)
        return math.inf if self.refutes else 0.0

    @property
    def refutes(self) -> bool:
        if self.claimed < 0 and self.actual <= _NULL_SHARE * self.start:
            return bool(self.claimed < -_MARGIN * self.start)  # A bound of zero may have been rounded down.
        margin = _MARGIN * abs(self.claimed)
        if not isinstance(self.claimed, Rational):
            margin += _MARGIN_OF_A_FLOAT * self.start
        elif not isinstance(self.actual, Rational):
            margin += _NULL_SHARE * self.start
        return bool(self.actual > self.claimed + margin)

    @property
    def ratio_beside_the_gain(self) -> float:
        """Like `ratio`, but with the slack as a share of what the method gains.

        On an ill-conditioned system nothing gains, and `ratio` tends to 1 whatever the bound. That lures a search away
        from any counterexample, and this does not.
        """
        gain = self.start - self.actual
        if self.actual > self.claimed or gain <= 0:
            return self.ratio
        return 1 - float((self.claimed - self.actual) / gain)


Measure = Callable[[System], Measured]


class Found(NamedTuple):
    """A system in small Fractions, and what was measured on it."""

    system: System
    measured: Measured


def largest_ratio(
    measure: Measure, shape: tuple[int, int], evaluations: int, rng: np.random.Generator, consistent: bool = True
) -> Found:
    """`measure` takes systems in floats and in Fractions. Lower ranks are searched only if full rank refutes nothing.

    Each search of full rank makes this many evaluations, and the lower ranks share as many among them.
    """
    found = [largest_ratio_in(Family(shape, min(shape), consistent), measure, evaluations, rng)]
    lower_ranks = range(min(shape) - 1, 0, -1)
    for rank in lower_ranks:
        if any(one.measured.refutes for one in found):
            break
        family = Family(shape, rank, consistent)
        share = evaluations // len(lower_ranks)
        found.append(_search(measure, _BESIDE_THE_GAIN, family, share, rng))
    return _simplest_of_the_best(found)


def largest_ratio_in(family: Family, measure: Measure, evaluations: int, rng: np.random.Generator) -> Found:
    """The best of three searches among the systems of one rank."""
    found = []
    for score in _BESIDE_THE_GAIN, _PLAIN_RATIO, _BESIDE_THE_GAIN:
        found.append(_search(measure, score, family, evaluations, rng))
        if found[-1].measured.ratio >= _PLAINLY_FALSE:
            break
    return _simplest_of_the_best(found)


def _search(
    measure: Measure, score: Callable[[Measured], float], family: Family, evaluations: int, rng: np.random.Generator
) -> Found:
    parameters = _maximised(lambda system: score(measure(system)), family, evaluations, rng)
    goal = _least_ratio_accepted(measure(family.in_floats(parameters)).ratio)

    roundings = [(measure(in_floats).ratio, system) for in_floats, system in family.roundings(parameters)]
    goal = min(goal, max(ratio for ratio, _ in roundings))
    confirmed = []
    for ratio, system in roundings:
        if ratio >= goal:
            confirmed.append(Found(system, measure(system)))
            if confirmed[-1].measured.ratio >= goal:
                break
    return _simplest_of_the_best(confirmed)


def _maximised(score: Callable[[System], float], family: Family, evaluations: int, rng: np.random.Generator) -> Any:
    """The best parameters that CMA-ES meets. It starts again whenever it has converged."""
    cmaes = from_the_testing_extra("cmaes", "worst_case")
    best_parameters = family.random_parameters(rng)
    best_score = -math.inf
    optimizer = None
    while evaluations > 0 and best_score < _PLAINLY_FALSE:
        if optimizer is None or optimizer.should_stop():
            optimizer = cmaes.CMA(family.random_parameters(rng), _FIRST_SPREAD, seed=int(rng.integers(2**32)))
        generation = []
        for _ in range(optimizer.population_size):
            parameters = optimizer.ask()
            system = family.in_floats(parameters)
            value = score(system) if system.is_trustworthy else -math.inf
            if value > best_score:
                best_score = value
                best_parameters = parameters
            generation.append((parameters, -math.atan(value)))  # Only the order counts, and it must be finite.
        optimizer.tell(generation)
        evaluations -= len(generation)
    return best_parameters


def _least_ratio_accepted(best: float) -> float:
    if best > 1:
        return min(_PLAINLY_FALSE, 1 + _SHARE_OF_EXCESS_KEPT * (best - 1))
    return best - _LOSS_ALLOWED * abs(best)


def _simplest_of_the_best(found: list[Found]) -> Found:
    found = [one for one in found if one.measured.refutes] or found
    goal = _least_ratio_accepted(max(one.measured.ratio for one in found))
    return min((one for one in found if one.measured.ratio >= goal), key=lambda one: len(repr(one.system)))
