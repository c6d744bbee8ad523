"""`testing.worst_case`: it refutes what is false, and only that."""

import math
from fractions import Fraction

import numpy as np
import pytest

import iskrylov
from iskrylov import testing
from iskrylov.lookup import make_sketch
from iskrylov.verify.candidates import Family
from iskrylov.verify.float_expectation import FloatExpectation
from tests.plugins.test_exact_rate import LONGER_OF_TWO, RANDOM_BLOCKS, NeverTwice, Signs

slow = pytest.mark.full


def rk_bound(factor=1, power=1):
    return lambda system: (1 - factor * system.sigma_min2 / system.frobenius2) ** power * system.error2(system.x0)


def assert_refutes(sketch, bound, shape, **how):
    """As a user would confirm it, from what is printed."""
    found = testing.worst_case(sketch, bound, shape=shape, rng=0, **how)
    pasted = eval(repr(found.system), {"System": testing.System})
    error = testing.expected_error(sketch, pasted, **how)
    assert found.refuted
    assert pasted.A.shape == shape
    assert error > bound(pasted)
    assert found.ratio == (float(error / bound(pasted)) if bound(pasted) > 0 else math.inf)
    return found


@pytest.mark.parametrize("shape", [(3, 2), pytest.param((6, 3), marks=slow), pytest.param((2, 3), marks=slow)])
def test_a_rate_that_is_a_thousandth_too_good_is_refuted(shape):
    found = assert_refutes("row", rk_bound(1.001), shape)
    rank = min(shape)
    largest_excess = 0.001 / (rank - 1.001)  # Where all the singular values are equal.
    assert 0.5 * largest_excess < found.ratio - 1 <= 1.001 * largest_excess


@pytest.mark.parametrize("shape", [(2, 2), pytest.param((6, 3), marks=slow)])
def test_the_true_rate_stands_and_is_tight(shape):
    found = testing.worst_case("row", rk_bound(), shape=shape, rng=0)
    assert not found.refuted
    assert 1 - 1e-5 < found.ratio <= 1


def test_a_rule_that_reads_the_iterate_is_refuted():
    assert_refutes("max-distance", rk_bound(1.01), (3, 2))


@slow
@pytest.mark.parametrize("sketch", ["row", "greedy"])
def test_a_claim_for_a_window_is_refuted(sketch):
    assert_refutes(sketch, rk_bound(power=5), (3, 3), steps=2, memory=2)


def test_finite_termination_stands_only_with_enough_steps():
    assert not testing.worst_case("identity", lambda system: 0, shape=(2, 2), steps=2, memory=2, rng=0).refuted
    assert_refutes("identity", lambda system: 0, (3, 3), steps=2, memory=2)


@slow
def test_many_steps_of_a_rule_that_ignores_the_iterate_are_searched():
    assert_refutes("row", rk_bound(power=31), (3, 2), steps=30)


@slow
def test_a_claim_that_fails_only_at_a_lower_rank_is_refuted():
    def with_n_for_the_rank(system):
        return rk_bound(factor=Fraction(3, system.rank))(system)

    assert assert_refutes("row", with_n_for_the_rank, (3, 3)).system.rank < 3


def test_a_claim_that_fails_only_for_small_entries_is_refuted_and_a_seed_fixes_the_system():
    def with_a_power_wrong(system):
        return (1 - system.sigma_min2 / system.frobenius2**2) * system.error2(system.x0)

    first, second = (assert_refutes("row", with_a_power_wrong, (3, 2)) for _ in range(2))
    assert first.system.frobenius2 < 1
    assert repr(first) == repr(second)


def test_what_only_floats_refute_is_not_refuted(monkeypatch):
    monkeypatch.setattr(FloatExpectation, "__call__", lambda self, system: 100 * system.error2(system.x0))
    assert not testing.worst_case("row", rk_bound(), shape=(3, 2), rng=0).refuted


def test_rounding_in_a_bound_that_is_an_equality_refutes_nothing():
    def exact_error_in_floats(system):
        r = (system.b - system.A @ system.x0).astype(float)
        return float(system.error2(system.x0)) - r @ r / float(system.frobenius2)

    assert not testing.worst_case("row", exact_error_in_floats, shape=(2, 1), rng=0).refuted


def test_nor_does_a_bound_that_is_zero_but_for_the_rounding_in_sigma_min():
    found = testing.worst_case("row", lambda system: -rk_bound()(system), shape=(2, 1), rng=0)
    assert not found.refuted
    assert found.ratio == 0
    assert_refutes("row", rk_bound(factor=1.001), (2, 1))


@pytest.mark.parametrize(("steps", "memory"), [(1, 1), (2, 1), (3, 2), (3, math.inf)])
@pytest.mark.parametrize("sketch", ["row", "greedy", "cyclic", "identity", RANDOM_BLOCKS, NeverTwice])
@pytest.mark.parametrize("rank", [2, 3])
def test_the_search_sees_the_exact_expected_error(sketch, steps, memory, rank, rng):
    assert_agree(sketch, Family((4, 3), rank, consistent=True), steps, memory, rng)


@pytest.mark.parametrize("sketch", [LONGER_OF_TWO, Signs])
@pytest.mark.parametrize("memory", [1, 2])
def test_it_does_so_for_rules_with_many_branches(sketch, memory, rng):
    assert_agree(sketch, Family((3, 3), 3, consistent=True), 2, memory, rng)


def assert_agree(sketch, family, steps, memory, rng):
    in_floats, system = list(family.roundings(family.random_parameters(rng)))[12]
    expected = testing.expected_error(sketch, system, steps, memory=memory)
    found = FloatExpectation(make_sketch(sketch), system, steps, memory)(in_floats)
    assert found == pytest.approx(float(expected), abs=1e-10 * in_floats.error2(in_floats.x0))


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"shape": "tall"}, TypeError, "a pair"),
        ({"shape": (0, 2)}, ValueError, "m must be at least 1"),
        ({"steps": 0}, ValueError, "steps must be at least 1"),
        ({"bound": 0.5}, TypeError, "must be a function"),
        ({"bound": lambda system: None}, TypeError, "must return a real number"),
        ({"bound": lambda system: np.nan}, ValueError, "NaN"),
        ({"sketch": "gaussian"}, iskrylov.NotApplicable, "cannot be listed"),
        ({"shape": (6, 4), "steps": 9, "memory": 2}, iskrylov.NotApplicable, "take fewer steps"),
    ],
)
def test_bad_input_is_refused_at_once(changes, error, message):
    with pytest.raises(error, match=message):
        testing.worst_case(**{"sketch": "row", "bound": rk_bound(), "shape": (3, 2), "rng": 0, **changes})
