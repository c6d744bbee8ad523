"""The score, on costs for which it can be worked out by hand, and the baselines that ship with it."""

import math

import numpy as np
import pytest

import iskrylov
from iskrylov.problems.suite import TRACKS, members, suite_problem
from iskrylov.suite import scoring
from iskrylov.suite.entrants import baselines
from iskrylov.suite.running import Workplace, run_on
from iskrylov.suite.scoring import Outcomes, outcomes_of
from iskrylov.suite.settings import _one_option_at_a_time
from iskrylov.suite.shipped import baseline_outcomes, baseline_settings
from iskrylov.toolkit import TuningRange

PASSES_OF_A_REFINEMENT = 2
ALLOWED_DRIFT = 0.01
"""In the score of one run. Another machine's rounding can change its iterations a little."""


def one_instance(*costs_of_each_solver):
    hits = np.array(costs_of_each_solver, float)[:, None, :]
    return Outcomes([str(k) for k in range(len(hits))], members("sparse")[:1], {"flops": hits})


def test_the_rules_are_those_of_suite_1():
    assert scoring.VERSION == 1
    assert list(scoring.TARGETS) == pytest.approx([10.0**-k for k in range(1, 13)], rel=1e-12, abs=0)
    assert {cost: axis[1:] for cost, axis in scoring.AXES.items()} == {
        "flops": (0.1, 1e4),
        "passes": (0.1, 1e4),
        "seconds": (1e-4, 1.0),
    }


def test_each_decade_of_cost_takes_a_fifth_and_a_missed_target_gives_nothing():
    outcomes = one_instance([0, 0.1], [1, 1], [10, 1000], [10, math.inf], [2e4, math.inf])
    assert outcomes.scores("flops") == pytest.approx([1, 0.8, 0.4, 0.3, 0])
    assert outcomes.solved("flops").tolist() == [1, 1, 1, 0, 0]


def test_the_score_is_the_area_under_the_curve():
    outcomes = one_instance([0.3, 7, 900, math.inf])
    curve = outcomes.shares_reached("flops", np.geomspace(0.1, 1e4, 100_000))
    assert curve.mean() == pytest.approx(outcomes.scores("flops").item(), abs=1e-4)


def test_a_setting_is_sought_beyond_its_range_for_as_long_as_that_gains():
    def score(setting):
        return -abs(math.log(setting.get("size", 10) / 160)) + setting.get("fast", False)

    ranges = {"size": TuningRange([5, 10, 20]), "fast": TuningRange([False, True])}
    search = _one_option_at_a_time(ranges, {"size": 10, "fast": False})
    settings = next(search)
    with pytest.raises(StopIteration) as ended:
        while True:
            settings = search.send([score(setting) for setting in settings])
    assert ended.value.value == {"size": 160, "fast": True}


def refuses(entrant, member):
    problem = suite_problem(None, **member._asdict())
    try:
        iskrylov.solve(problem.A, problem.b, method=entrant.solver, objective=problem.objective, maxiter=1)
    except iskrylov.NotApplicable:
        return True
    return False


@pytest.mark.parametrize("track", TRACKS)
def test_every_built_in_that_applies_is_a_baseline(track):
    outcomes = baseline_outcomes(track)
    entrants = [entrant for entrant in baselines() if entrant.supports(track)]
    assert outcomes.solvers == [entrant.label for entrant in entrants if entrant.label in outcomes.solvers]
    for left_out in (entrant for entrant in entrants if entrant.label not in outcomes.solvers):
        assert all(refuses(left_out, member) for member in members(track)), left_out.label
    assert outcomes.hits["flops"].shape == (len(outcomes.solvers), len(members(track)), len(scoring.TARGETS))
    assert outcomes.knows("flops").all()


def drifted(labels, instances, folder):
    track = instances[0].track
    entrants = [entrant for entrant in baselines() if entrant.label in labels]
    results = run_on(entrants, instances, baseline_settings(), Workplace(folder))
    now = outcomes_of(results, instances, labels)
    shipped = baseline_outcomes(track).on(instances).of(labels)
    # Rounding decides how often a factorization refines its answer, so another processor may differ by a step.
    passes = now.hits["passes"]
    passes[:] = np.clip(shipped.hits["passes"], passes - PASSES_OF_A_REFINEMENT, passes + PASSES_OF_A_REFINEMENT)
    gaps = [np.abs(now.areas(cost) - shipped.areas(cost)).max(axis=1) for cost in ("flops", "passes")]
    return [label for label, gap in zip(labels, np.max(gaps, axis=0), strict=True) if not gap <= ALLOWED_DRIFT]


def test_a_few_baselines_still_cost_what_is_shipped(tmp_path):
    labels = ["auto", "is-krylov", "lsqr-compiled", "qr"]
    assert drifted(labels, members("consistent", quick=True)[:2], tmp_path) == []


@pytest.mark.full
@pytest.mark.parametrize("track", TRACKS)
def test_every_baseline_still_costs_what_is_shipped_on_one_instance(track, tmp_path):
    assert drifted(baseline_outcomes(track).solvers, members(track)[:1], tmp_path) == []
