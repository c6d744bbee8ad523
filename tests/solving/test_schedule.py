"""When `solve` checks an iterate."""

import math

import numpy as np
import pytest

from iskrylov.core.objective import Check
from iskrylov.core.step import Step
from iskrylov.solving.schedule import BLOW_UP, REBOUND, CheckSchedule

ROWS = 100
TOLERANCE = 1e-8
X = np.zeros(1)


def check_of(residual, floor=1e-16):
    return Check(X, residual=residual, measure=residual, plain=residual, floor=floor)


def fail(schedule, passes, residual, estimate=math.nan, floor=1e-16):
    """Tell the schedule of a check that has failed."""
    check = check_of(residual, floor)
    schedule.after(Step(X, estimate=estimate), check, check, passes)


@pytest.fixture
def schedule():
    return CheckSchedule(ROWS, TOLERANCE, check_of(1.0))


def passes_of_checks(schedule, length, step_passes, estimate):
    """Those at which a run is checked, whose residual stays at 1."""
    checked = []
    for passes in np.arange(1, round(length / step_passes) + 1) * step_passes:
        if schedule.wants(Step(X, estimate=estimate), passes):
            checked.append(passes)
            fail(schedule, passes, 1.0, estimate)
    return np.array(checked)


def test_with_no_estimate_checks_are_a_small_share_of_the_run_and_never_far_apart(schedule):
    checked = passes_of_checks(schedule, 10_000, 1, math.nan)
    assert checked[0] == 24
    assert len(checked) < 50
    assert (np.diff(checked) <= np.maximum(24, 0.12 * checked[:-1]) + 1).all()
    assert checked[-1] > 10_000 / 1.13


def test_an_estimate_below_the_tolerance_calls_for_a_check_at_once(schedule):
    assert schedule.wants(Step(X, estimate=0.5 * TOLERANCE), 0.01)
    assert not schedule.wants(Step(X, estimate=2 * TOLERANCE), 0.01)


@pytest.mark.parametrize("flag", ["idle", "optimal"])
def test_a_solver_that_says_it_is_done_is_checked_at_once(schedule, flag):
    assert schedule.wants(Step(X, **{flag: True}), 0.01)


def test_an_estimate_that_blows_up_or_rebounds_calls_for_a_check(schedule):
    assert schedule.wants(Step(X, estimate=2 * BLOW_UP), 1)
    assert schedule.wants(Step(X, estimate=1.0, lowest_estimate=0.5 / REBOUND), 1)
    assert not schedule.wants(Step(X, estimate=1.0, lowest_estimate=2 / REBOUND), 1)


def test_an_estimate_that_is_always_wrong_costs_few_checks(schedule):
    checked = passes_of_checks(schedule, 1000, 0.01, estimate=0.0)
    assert checked[0] == 0.01
    assert len(checked) < 60


def test_an_estimate_found_too_low_must_fall_as_much_further(schedule):
    before = schedule.target
    fail(schedule, 1, residual=10 * before, estimate=before)
    assert schedule.target == pytest.approx(before / 10, rel=1e-12, abs=0)


def test_an_estimate_must_be_found_too_high_twice_before_the_target_rises(schedule):
    before = schedule.target
    fail(schedule, 24, residual=1e-3, estimate=5e-3)
    assert schedule.target == before
    fail(schedule, 48, residual=1e-4, estimate=5e-4)
    assert schedule.target == pytest.approx(5 * before, rel=1e-12, abs=0)


def test_a_tolerance_below_rounding_is_checked_when_rounding_is_reached():
    schedule = CheckSchedule(ROWS, 0.0, check_of(1.0, floor=1e-15))
    assert schedule.wants(Step(X, estimate=1e-15), 1)


def test_at_rounding_the_next_check_comes_soon(schedule):
    fail(schedule, 8, residual=1e-16)
    assert schedule.wants(Step(X), 10)
    assert not schedule.wants(Step(X), 9)


def test_the_solver_is_asked_to_pause_where_the_next_check_is_due(schedule):
    pause = schedule.yield_at(math.inf, passes=4)
    assert pause.rows == 20 * ROWS
    assert pause.low == schedule.target


def test_a_measured_residual_is_told_to_the_solver_only_once(schedule):
    fail(schedule, 24, residual=0.25)
    assert schedule.yield_at(math.inf, 24).known == 0.25
    assert schedule.yield_at(math.inf, 25).known == 0
