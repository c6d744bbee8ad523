"""The expected error in floating point. It is quick enough to search with, and what it finds is confirmed exactly."""

from collections.abc import Callable
from itertools import islice
from typing import Any, cast

import numpy as np

from iskrylov.errors import NotApplicable
from iskrylov.family.sketch import AdaptiveSketch, checked_draw, explicit, is_selection
from iskrylov.family.state import State
from iskrylov.verify.branching import MOST_BRANCHES, TOO_MANY_BRANCHES, Scripted, branches
from iskrylov.verify.draws import Outcomes, listed_outcomes, merged, sketched
from iskrylov.verify.projections import independent_projections, projector_of
from iskrylov.verify.states import FloatState
from iskrylov.verify.system import System

Source = Callable[[np.ndarray, int], Outcomes]
"""From x and the number of draws so far, to the outcomes of the next draw."""

_NULL_SHARE2 = 1e-22
"""A squared quantity under this share of its natural size would be zero in exact arithmetic."""


class FloatExpectation:
    """`expected_error` for systems in floats that are like the `example`, which is in Fractions.

    `work` counts the branches and the steps that it has followed.
    """

    def __init__(self, sketch: Any, example: System, steps: int, memory: float) -> None:
        self._sketch = sketch
        self._steps = steps
        self._memory = memory
        self._follows_moments = memory == 1 and steps > 1 and _has_independent_projections(sketch, example, steps)
        self._steps_taken = 0
        self.work = 0

    def __call__(self, system: System) -> float:
        self._steps_taken = 0
        if self._follows_moments:
            return self._by_moments(system)
        return sum(chance * self._by_branches(system, source) for chance, source in self._sources(system, self._steps))

    def _by_moments(self, system: System) -> float:
        outcomes = [(p * q, S) for p, source in self._sources(system, 1) for q, S in source(system.x0, 0)]
        chances = np.array([chance for chance, _ in outcomes])
        blocks = [sketched(S, system.A) for _, S in outcomes]
        identity = np.eye(len(system.x0))
        T = np.array([identity - projector_of(B) if B.any() else identity for B in blocks])
        error = system.x0 - system.solution
        moment = np.outer(error, error)
        for _ in range(self._steps):
            moment = np.tensordot(chances, T @ moment @ T, axes=1)
        self.work += len(outcomes) + self._steps
        return moment.trace()

    def _by_branches(self, system: System, source: Source) -> float:
        """Algorithm 3, on the error x* − x. Runs that begin alike share their first steps."""
        solution = system.solution
        null_error2 = _NULL_SHARE2 * system.error2(system.x0)

        def mean_from(error: np.ndarray, window: list[np.ndarray], draws: int) -> float:
            if draws == self._steps or error @ error <= null_error2:
                return error @ error
            mean = 0.0
            for chance, S in source(solution - error, draws):
                self._count_a_step()
                B = sketched(S, system.A)
                r = B @ error
                if r @ r <= null_error2 * np.vdot(B, B):
                    mean += chance * mean_from(error, window, draws + 1)
                    continue
                p = r @ B
                for earlier in window:
                    p = p - (p @ earlier) / (earlier @ earlier) * earlier
                next_window = [*window, p]
                if len(next_window) >= self._memory:
                    next_window = next_window[1:]
                mean += chance * mean_from(error - (r @ r) / (p @ p) * p, next_window, draws + 1)
            return mean

        return mean_from(solution - system.x0, [], 0)

    def _count_a_step(self) -> None:
        """What has too many branches to confirm is not searched."""
        self.work += 1
        self._steps_taken += 1
        if self._steps_taken > MOST_BRANCHES:
            raise NotApplicable(TOO_MANY_BRANCHES)

    def _sources(self, system: System, draws: int) -> list[tuple[float, Source]]:
        """Each after its probability. A sketch that may keep a history has one for each sequence of its draws."""
        m = len(system.b)
        if isinstance(self._sketch, AdaptiveSketch):
            return [(1.0, lambda x, iteration: self._choices(system, x, iteration))]
        listed = listed_outcomes(self._sketch, system, rng=0)
        if listed is not None:
            total = sum(chance for chance, _ in listed)
            outcomes = [(chance / total, _float_draw(S, m)) for chance, S in listed]
            return [(1.0, lambda x, iteration: outcomes)]

        def sequence(scripted: Scripted) -> Source:
            drawn = [_float_draw(S, m) for S in islice(self._sketch.draws(system.A, scripted), draws)]
            return lambda x, iteration: [(1.0, drawn[iteration])]

        return list(branches(sequence, float))

    def _choices(self, system: System, x: np.ndarray, iteration: int) -> Outcomes:
        state = FloatState(system, x, None, iteration)

        def choice(scripted: Scripted) -> np.ndarray:
            self.work += 1
            state.rng = scripted
            return _float_draw(self._sketch.choose(cast(State, state)), len(system.b))

        return merged(branches(choice, float))


def _has_independent_projections(sketch: Any, example: System, steps: int) -> bool:
    try:
        independent_projections(sketch, example, rng=0, draws=steps)
    except NotApplicable:
        return False
    return True


def _float_draw(S: Any, m: int) -> np.ndarray:
    S = checked_draw(S, m)
    return S if is_selection(S) else explicit(S, m).astype(float)
