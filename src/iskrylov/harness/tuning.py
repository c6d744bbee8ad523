"""Choosing a solver's options for one problem, on trials that are never reported."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

from iskrylov.harness.records import Record
from iskrylov.harness.specs import SolverSpec, Stop

TRIALS = range(2**30, 2**30 + 5)
"""Their numbers, which seed them, are beyond those of any study."""

_MARGIN = 1.5
"""A candidate is hopeless once it costs this many times as much as one that has finished every trial."""
_GROWTH, _FIRST_LIMIT = 4, {"seconds": 0.02, "iterations": 100, "passes": 20}
_LIMIT_KEYS = {"seconds": "seconds", "iterations": "maxiter", "passes": "passes"}
_FELL_SHORT = "budget", "max-iterations", "stagnated", "inconsistent"

Trial = Callable[[SolverSpec, int, float], Record]
"""Runs a solver on the trial of that number, and kills it after that many seconds."""


@dataclass
class _Candidate:
    solver: SolverSpec
    costs: list[float] = field(default_factory=list)
    cut_at: float = 0.0
    """What its next trial is known to cost more than."""
    failure: Record | None = None

    @property
    def estimate(self) -> float:
        return fmean(self.costs + [self.cut_at] * bool(self.cut_at) or [0.0])


def tuned(solver: SolverSpec, stop: Stop, most_passes: float, time_limit: float, trial: Trial) -> Record:
    """The index of the "choice" among the candidates, and "how" it was made; or a failed trial's record.

    The candidate that looks cheapest so far always runs next, under a limit of a few times its cost so far. So none
    can take much longer than the best. Where runs have a fixed length, the cost is the final error.
    """
    candidates = [_Candidate(solver.with_options(options)) for options in solver.candidates]
    criterion = "rse" if stop.fixed_length else solver.criterion
    while True:
        alive = [one for one in candidates if not one.failure]
        best = min((one for one in alive if len(one.costs) == len(TRIALS)), key=lambda one: one.estimate, default=None)
        most = _MARGIN * best.estimate if best else math.inf
        if not (waiting := [one for one in alive if len(one.costs) < len(TRIALS) and one.estimate <= most]):
            break
        _advance(min(waiting, key=lambda one: one.estimate), criterion, stop, most_passes, time_limit, trial)
    if best:
        how = f"the least {'error' if stop.fixed_length else criterion} of {len(candidates)} candidates"
        return {"choice": candidates.index(best), "how": how.replace("least seconds", "least time")}
    failures = [one.failure or {} for one in candidates]
    if short := [k for k, one in enumerate(failures) if one["status"] in _FELL_SHORT and one["rse"] >= 0]:
        choice = min(short, key=lambda k: (-len(candidates[k].costs), failures[k]["rse"]))
        return {"choice": choice, "how": f"the least error of {len(candidates)} candidates, as none reached the goal"}
    first = next((one for one in failures if one["status"] != "skipped"), failures[0])
    return {"status": first["status"], "message": f"no candidate could be tuned: {first['message']}"}


def edges(candidates: list[dict[str, Any]], chosen: dict[str, Any]) -> list[str]:
    """The numeric options whose chosen value is the least or the greatest of those listed."""
    found = []
    for key, value in chosen.items():
        listed = [one[key] for one in candidates if isinstance(one, dict) and key in one]
        numbers = [one for one in listed if is_number(one)]
        if isinstance(value, dict):
            found += edges(listed, value)
        elif is_number(value) and value < math.inf and len(set(numbers)) > 1 and value in (min(numbers), max(numbers)):
            found.append(key)
    return found


def is_number(value: Any) -> bool:
    """True and False are not."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def _advance(one: _Candidate, criterion: str, stop: Stop, most_passes: float, time_limit: float, trial: Trial) -> None:
    """Run its next trial, which it finishes, fails, or is cut short in."""
    solver, limit, patience = one.solver, math.inf, time_limit
    if key := _LIMIT_KEYS.get(criterion):
        limit = max(_FIRST_LIMIT[criterion], _GROWTH * max(one.cut_at, one.estimate))
        limit = math.ceil(limit) if criterion == "iterations" else limit
        if limit >= (getattr(stop, key) or math.inf):
            limit = math.inf
        else:
            solver = replace(solver, stop=solver.stop | {key: limit})
            # A solver that never pauses cannot keep to a budget. The rest is for a search over its lengths.
            patience = min(time_limit, 3 + 100 * limit) if criterion == "seconds" else time_limit
    record = trial(solver, TRIALS[len(one.costs)], patience)
    status = record["status"]
    # A limit takes the place of the default one, without which a run may never end.
    work = record.get("passes", 0) if record.get("passes", 0) >= 0 else record["iterations"]
    endless = work >= most_passes and not (stop.maxiter or stop.seconds or stop.passes)
    if status == "converged" or (stop.fixed_length and status in _FELL_SHORT):
        one.costs, one.cut_at = [*one.costs, record[criterion]], 0.0
    elif status == "timeout" and patience < time_limit:
        one.cut_at = _GROWTH * limit
    elif status in ("budget", "max-iterations") and record[criterion] >= 0.5 * limit and not endless:
        one.cut_at = limit
    else:
        one.failure = record
