"""Finding the least `maxiter` at which a solver that shows no iterates meets the goal, or uses up the budget."""

import math

from iskrylov.core.limits import default_passes
from iskrylov.core.result import Status
from iskrylov.driver.run import Run
from iskrylov.errors import NotApplicable
from iskrylov.measuring.search import NewRun, recorded
from iskrylov.stopping.error_rule import ErrorRule

_GROWTH = 1.4
_LEAP = 4
"""The growth in the length while it makes no difference, as when a code rounds `maxiter` down to whole sweeps."""
_BLOW_UP = 100.0


def by_lengths(new_run: NewRun) -> Run:
    """Search upwards, since many codes diverge or fail once they are past convergence."""
    runs = _Runs(new_run)
    length, changed_at, searched = 0, 0, None
    while not runs.is_enough(length):
        before = max((k for k in runs.errors if k < length), default=length)
        changed_at = changed_at if runs.errors[length] == runs.errors[before] else length
        last = length >= runs.limit or runs.is_final(length, changed_at)
        best = min(runs.errors, key=runs.errors.__getitem__)
        if runs.has_goal and best != searched and (last or runs.errors[length] > _BLOW_UP * runs.errors[best]):
            if (found := _near_least_error(runs, best)) is not None:
                return _shortest(runs, found)
            searched = min(runs.errors, key=runs.errors.__getitem__)
        if last:
            return runs.result(length)
        length = min(runs.limit, max(length + 1, int((_GROWTH if changed_at == length else _LEAP) * length)))
    return _shortest(runs, length)


class _Runs:
    """The same run at several lengths, each made once."""

    def __init__(self, new_run: NewRun) -> None:
        self._new_run, self._asked = new_run, (asked := new_run())
        self.budget = asked.budget
        self.limit = asked.maxiter
        if asked.maxiter is None:
            self.limit = 2**62 if asked.budget else default_passes(asked.problem.shape)
        self.has_goal = bool(asked.rule.goal if isinstance(asked.rule, ErrorRule) else asked.task.tolerance)
        self.errors: dict[int, float] = {}
        self._made: dict[int, Run | Exception] = {}

    def is_enough(self, length: int) -> bool:
        """Whether that many iterations meet the goal or use up the budget."""
        if length not in self._made:
            self._attempt(length)
        return self.status(length) in (Status.CONVERGED, Status.STOPPED)

    def status(self, length: int) -> Status | None:
        """None if the solver raised."""
        return None if isinstance(run := self._made[length], Exception) else run.ending.status

    def is_final(self, length: int, changed_at: int) -> bool:
        """Whether a longer run is pointless: this one broke down, or has long been ending by itself at the same x."""
        if self.errors[length] == math.inf or self.status(length) is Status.INCONSISTENT:
            return True
        settled = length >= max(_LEAP * changed_at, *self._asked.problem.shape) and length > changed_at
        return self.status(length) is Status.STAGNATED and settled

    def result(self, length: int) -> Run:
        """The run, or its exception."""
        if isinstance(run := self._made[length], Exception):
            raise run
        return recorded(run, self._asked)

    def _attempt(self, length: int) -> None:
        try:
            run = recorded(self._new_run(maxiter=length, budget=None, recorder=None).finish(), self._asked)
        except Exception as error:
            if length <= 1 or isinstance(error, NotApplicable):
                raise
            self._made[length], self.errors[length] = error, math.inf
            return
        if self.budget and length and (used_up := self.budget.used_up(run.tally)):
            run.ending = run.ending._replace(status=used_up[0], reason=used_up[1])
        self._made[length], self.errors[length] = run, run.rule.latest


def _near_least_error(runs: _Runs, best: int) -> int | None:
    """A length that is enough, in the gaps on either side of the best so far."""
    low = max((k for k in runs.errors if k < best), default=best)
    high = min((k for k in runs.errors if k > best), default=best)
    while best < high and max(best - low, high - best) > 1:
        middle = (best + high) // 2 if high - best >= best - low else (low + best) // 2
        if runs.is_enough(middle):
            return middle
        if runs.errors[middle] < runs.errors[best]:
            low, best, high = (best, middle, high) if middle > best else (low, middle, best)
        else:
            low, high = (low, middle) if middle > best else (middle, high)
    return None


def _shortest(runs: _Runs, long: int) -> Run:
    """By bisection, from a length that is enough."""
    short = max((k for k in runs.errors if k < long), default=long)
    while long - short > 1:
        # A clock is too noisy to be worth a close search.
        if runs.status(long) is Status.STOPPED and runs.budget.passes == math.inf and long < 1.05 * short:
            break
        middle = (short + long) // 2
        short, long = (short, middle) if runs.is_enough(middle) else (middle, long)
    return runs.result(long)
