"""Measuring a trial: find the first iteration that meets each target, and then what it costs to get there."""

from functools import partial
from typing import NamedTuple

from iskrylov.core.ending import Ending
from iskrylov.core.limits import ENDLESS, Cost, default_passes
from iskrylov.core.result import Status
from iskrylov.measuring.lengths import Lengths
from iskrylov.measuring.paces import AtIterations
from iskrylov.measuring.recorder import Recorder
from iskrylov.measuring.search import is_monotone, search
from iskrylov.measuring.trial import Trial
from iskrylov.measuring.watch import Watched, watch, watch_again, watch_for

LOOKED_SELDOM = "; an earlier iterate may have met the goal too, since"

_ENTRIES_PER_PAUSE = 1e5
"""A pause costs the solver about as much as reading this many entries of A."""
_HARMLESS_SHARE = 0.05


class Measurement(NamedTuple):
    """What a trial did. `hits` has the cost of reaching each target that was met.

    `length` is the `maxiter` of the reported run, for a solver that shows no iterates.
    """

    ending: Ending
    hits: dict[float, Cost]
    cpu_seconds: float
    length: int | None = None


def measure(trial: Trial, recorder: Recorder | None = None, times_closely: bool = False) -> Measurement:
    """Everything in the measurement comes from runs of the method alone, from the trial's seed.

    If it `times_closely`, a run that pausing has slowed is made again without the pauses.
    """
    if not trial.method.traits.yields_iterates:
        return _by_lengths(trial, recorder)

    first_run = watch(trial, recorder)
    _record_end(recorder, first_run.ending)
    found = search(trial, first_run)
    closest = first_run
    hits = first_run.hits
    if found:
        hits = first_run.hits | found.watched.hits
        if found.watched.ending.status is Status.CONVERGED:
            closest = found.watched

    reported = closest
    if found or (times_closely and _was_slowed(trial, first_run)):
        unpaused = _without_pauses(trial, closest.ending, hits)
        if unpaused:
            reported = unpaused
            hits = hits | unpaused.hits
        elif first_run.ending.status is Status.CONVERGED:
            # The solver goes another way if it pauses elsewhere, and the first run disturbed it least.
            reported = first_run
            hits = first_run.hits

    ending = reported.ending
    if found and found.spacing > 1 and ending.status is Status.CONVERGED and not is_monotone(trial):
        ending = ending._replace(reason=f"{ending.reason}{LOOKED_SELDOM} only one in {found.spacing} was looked at")
    if recorder and reported is not first_run:
        recorder.rescale_costs(ending.cost)
        _record_end(recorder, ending)
    return Measurement(ending, hits, reported.cpu_seconds)


def time_again(trial: Trial, measurement: Measurement, recorder: Recorder | None = None) -> Measurement:
    """Make the reported run once more, and keep the lesser time. Nothing else changes."""
    ending = measurement.ending
    if measurement.length is not None:
        again: Watched | None = watch_for(trial, measurement.length)
    elif _has_known_end(trial, ending):
        again = _without_pauses(trial, ending, measurement.hits)
    else:
        again = watch(trial)
    if again is None or again.ending.cost.iterations != ending.cost.iterations:
        return measurement
    if again.ending.cost.seconds >= ending.cost.seconds:
        return measurement

    cost = ending.cost._replace(seconds=again.ending.cost.seconds)
    hits = dict(measurement.hits)
    for target, hit in again.hits.items():
        if target in hits and hit.iterations == hits[target].iterations:
            hits[target] = hits[target]._replace(seconds=hit.seconds)
    if recorder:
        recorder.rescale_costs(cost)
    return measurement._replace(ending=ending._replace(cost=cost), hits=hits, cpu_seconds=again.cpu_seconds)


def _was_slowed(trial: Trial, run: Watched) -> bool:
    """This goes by counts and not by the clock, so that a seed fixes which run is reported."""
    entries_read = run.ending.cost.passes * trial.measure.problem.matrix.entries
    return run.pauses > 1 and run.pauses * _ENTRIES_PER_PAUSE > _HARMLESS_SHARE * entries_read


def _has_known_end(trial: Trial, ending: Ending) -> bool:
    """Whether a run that is not looked at can be ended at the same place."""
    if ending.status is Status.STOPPED:
        return bool(trial.budget._replace(seconds=float("inf")).used_up(ending.cost))
    return ending.status in (Status.CONVERGED, Status.MAX_ITERATIONS)


def _without_pauses(trial: Trial, ending: Ending, hits: dict[float, Cost]) -> Watched | None:
    """The same run, pausing only at the hits; or None if it does not end in the same way."""
    if not _has_known_end(trial, ending):
        return None
    counts = sorted({hit.iterations for hit in hits.values()})
    last_passes = ending.cost.passes if ending.status is Status.CONVERGED else None
    run = watch_again(trial, AtIterations(counts, last_passes), "timed")
    if run.ending.status is not ending.status:
        return None
    if ending.status is Status.CONVERGED and run.ending.cost.iterations != ending.cost.iterations:
        return None
    return run


def _by_lengths(trial: Trial, recorder: Recorder | None) -> Measurement:
    runs: dict[int, Watched] = {}

    def attempt(length: int) -> Ending:
        run = watch_for(trial, length)
        runs[length] = run
        runs.setdefault(run.ending.cost.iterations, run)
        _record_end(recorder, run.ending)
        return run.ending

    measure = trial.measure
    shape = measure.problem.shape
    longest = trial.maxiter
    if longest is None:
        longest = ENDLESS if trial.budget.is_limited else default_passes(shape)
    lengths = Lengths(attempt, longest, trial.budget)

    length = None
    # Another program's code may not stop at the tolerance, and no run that is left to itself keeps to a budget.
    stops_itself = trial.goal.tolerance > 0 and not trial.method.traits.runs_in
    if stops_itself and not trial.budget.is_limited:
        length = lengths.search_downwards(measure.goal)
    if length is None:
        length = lengths.search_upwards(has_goal=measure.goal > 0, size=max(shape))
    ending = lengths.ending(length)

    hits = {}
    for target in measure.targets[:-1]:
        first = lengths.first_that_meets(partial(measure.meets, target=target))
        if first is not None and first <= length:
            hits[target] = lengths.ending(first).cost
    if ending.status is Status.CONVERGED:
        hits[measure.goal] = ending.cost
    _record_end(recorder, ending)
    return Measurement(ending, hits, runs[length].cpu_seconds, length)


def _record_end(recorder: Recorder | None, ending: Ending) -> None:
    if recorder:
        recorder.record(ending.x, ending.cost, ending.diagnostics)
