"""When to check an iterate: when an estimate says that it is worth it, and otherwise at gaps that grow with the run."""

import math

from iskrylov.core.objective import Check
from iskrylov.core.step import Step
from iskrylov.kernels.pauses import YieldAt

REBOUND, BLOW_UP = 1e3, 1e6
"""Multiples of the best residual. The error of a sound run only falls, but its residual may rise by up to κ."""
_LEAST_GAP, _GAP_SHARE = 24.0, 0.12
"""Routine checks are this many passes apart, or this share of the run if that is more."""
_FLOOR_SHARE = 0.25
"""At the level of rounding only the end remains to be confirmed, so the gap is at most this share of the run."""
_MARGIN = 0.7
"""An estimate must fall to this share of the tolerance, so that the check which it calls for usually passes."""
_MOST_OPTIMISM = 100.0
"""The target is lowered by as much as the estimate was found too low, up to this factor."""
_FIRST_WAIT, _WAIT_SHARE, _MOST_DOUBLINGS = 0.125, 0.03, 8
"""After a check that a bad estimate called for, estimates are ignored for a number of passes that doubles each time."""


class CheckSchedule:
    """`passes` is always the solver's own count so far."""

    def __init__(self, m: int, tolerance: float, first: Check) -> None:
        self._m, self._aim = m, _MARGIN * tolerance
        self.target = max(self._aim, first.floor)
        """The estimate that calls for a check."""
        self._ceiling = BLOW_UP * first.measure
        self._due_at, self._trusted_at, self._known = _LEAST_GAP, 0.0, 0.0
        self._false_alarms = 0

    def yield_at(self, iterations: float, passes: float) -> YieldAt:
        """How far the solver may go before it must yield."""
        known, self._known = self._known, 0.0
        # A check can be overdue while the solver has only provisional iterates.
        due_at = self._due_at if passes < self._due_at else passes + max(_LEAST_GAP, _GAP_SHARE * passes)
        if passes < self._trusted_at:
            rows = (min(self._trusted_at, due_at) - passes) * self._m
            return YieldAt(iterations, rows, math.inf, -1.0, self._ceiling, math.inf, known)
        rows = (due_at - passes) * self._m
        return YieldAt(iterations, rows, math.inf, self.target, self._ceiling, REBOUND, known)

    def wants(self, step: Step, passes: float) -> bool:
        """Whether to check this step."""
        return (
            passes >= self._due_at
            or step.idle
            or step.optimal
            or step.estimate > self._ceiling
            or self._alarm(step, passes)
        )

    def after(self, step: Step, check: Check, best: Check, passes: float) -> None:
        """Plan the next check, now that this step's check has failed."""
        if self._alarm(step, passes):
            wait = _FIRST_WAIT * (2.0 ** min(self._false_alarms, _MOST_DOUBLINGS) - 1)
            self._trusted_at = passes + max(wait, _WAIT_SHARE * passes)
            self._false_alarms += 1
        self._known = best.plain
        self._ceiling = max(BLOW_UP * best.measure, 0.0 if math.isnan(step.estimate) else REBOUND * step.estimate)
        gap = max(_LEAST_GAP, _GAP_SHARE * passes)
        self._due_at = passes + (min(gap, _FLOOR_SHARE * passes) if best.at_floor else gap)
        if best.at_floor:
            self.target = min(self.target, self._aim)
        else:
            trust = max(1 / _MOST_OPTIMISM, step.estimate / check.measure) if 0 < step.estimate < check.measure else 1.0
            self.target = max(self._aim * trust, best.floor * (1.0 if best.plain == best.measure else trust))

    def _alarm(self, step: Step, passes: float) -> bool:
        estimate = step.estimate
        return passes >= self._trusted_at and (estimate <= self.target or estimate > REBOUND * step.lowest_estimate)
