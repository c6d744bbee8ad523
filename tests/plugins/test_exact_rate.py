"""`testing.exact_rate`, and the recursion that `expected_error` shares with it."""

from fractions import Fraction
from itertools import cycle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings

import iskrylov
from iskrylov import testing
from iskrylov.lookup import make_sketch
from iskrylov.verify import expectation

A = [[1, 0, 2], [1, 1, 0], [0, 2, 1], [3, -1, 1]]
SYSTEM = testing.System(A, np.array(A) @ [1, 2, 3], [0, 0, 0])
RANDOM_BLOCKS = {"name": "block-projection", "order": "random", "block_size": 2}


def rule(choose):
    return iskrylov.row_rule(compile=False)(choose)


UNIFORM_ROW = rule(lambda state: state.rng.integers(len(state.row_norms)))
LONGER_OF_TWO = rule(lambda state: max(state.random_row(), state.random_row(), key=lambda i: state.row_norms[i]))


class Signs(iskrylov.Sketch):
    def draws(self, A, rng):
        while True:
            yield rng.choice([-1.0, 1.0], (A.shape[0], 1))


class InTurn(iskrylov.Sketch):
    """It does not say that its draws are dependent, and nor do the next two."""

    def draws(self, A, rng):
        yield from cycle(range(A.shape[0]))


class NeverTwice(iskrylov.Sketch):
    def draws(self, A, rng):
        row = None
        while True:
            row = rng.choice([i for i in range(A.shape[0]) if i != row])
            yield row


class OneRowForEver(iskrylov.Sketch):
    def draws(self, A, rng):
        yield from cycle([rng.integers(A.shape[0])])


class Counting(iskrylov.AdaptiveSketch):
    def __init__(self):
        self.count = 0

    def choose(self, state):
        self.count += 1
        return self.count % 4


def over_branches(sketch, system, steps):
    return expectation._error_over_branches(make_sketch(sketch), system, steps, 1, 0)


def encloses(pair, value):
    low, high = pair
    return type(low) is type(high) is Fraction and low <= value <= high and high - low < 1e-11


def test_on_orthogonal_rows_both_rates_are_the_chance_of_missing_the_shortest():
    rates = testing.exact_rate("row", [[1, 0], [0, 2]])
    assert encloses(rates.step, Fraction(4, 5))
    assert encloses(rates.asymptotic, Fraction(4, 5))


def test_on_two_rows_the_rates_are_those_found_by_hand():
    """At an angle θ, the worst step leaves (1 + cos θ)/2. Later, every other draw leaves cos²θ, and the rest all."""
    rates = testing.exact_rate("row", [[5, 0], [3, 4]])
    cosine = Fraction(3, 5)
    assert encloses(rates.step, (1 + cosine) / 2)
    assert encloses(rates.asymptotic, (1 + cosine**2) / 2)


@settings(max_examples=25)
@given(testing.systems())
def test_the_rate_of_a_step_is_that_of_the_theorem_for_single_rows(system):
    rates = testing.exact_rate("row", system.A)
    assert float(rates.step[1]) == pytest.approx(float(1 - system.sigma_min2 / system.frobenius2), abs=1e-11)
    assert rates.step[0] ** 2 <= rates.asymptotic[0] <= rates.asymptotic[1] <= rates.step[1]
    assert rates.asymptotic[1] - rates.asymptotic[0] < 1e-11


@pytest.mark.parametrize("sketch", ["row", UNIFORM_ROW, LONGER_OF_TWO, Signs, RANDOM_BLOCKS])
def test_the_error_comes_to_fall_at_the_asymptotic_rate(sketch):
    earlier, later = (testing.expected_error(sketch, SYSTEM, steps) for steps in (100, 101))
    rates = testing.exact_rate(sketch, A)
    assert float(later / earlier) == pytest.approx(float(rates.asymptotic[0]), abs=1e-4)
    assert testing.expected_error(sketch, SYSTEM) <= rates.step[1] * SYSTEM.error2(SYSTEM.x0)


@pytest.mark.parametrize("sketch", ["row", UNIFORM_ROW, Signs])
@settings(max_examples=10)
@given(system=testing.systems((3, 2), consistent=False) | testing.systems((3, 4), "deficient"))
def test_the_recursion_gives_exactly_what_the_branches_do(sketch, system):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(expectation, "_error_over_branches", None)
        by_recursion = testing.expected_error(sketch, system, 2)
    assert by_recursion == over_branches(sketch, system, 2)


def test_a_rounded_factor_is_taken_for_its_projection():
    assert testing.expected_error(RANDOM_BLOCKS, SYSTEM, 3) == over_branches(RANDOM_BLOCKS, SYSTEM, 3)
    one_block = {**RANDOM_BLOCKS, "block_size": 4}
    assert testing.expected_error(one_block, SYSTEM) == 0


def test_a_rate_nearer_to_1_than_floats_can_tell_is_still_enclosed():
    gap = Fraction(1, 10**40 + 1)
    rates = testing.exact_rate(rule(lambda state: state.random_row()), [[10**20, 0], [0, 1]])
    assert encloses(rates.step, 1 - gap)
    assert encloses(rates.asymptotic, 1 - gap)
    assert 1 - rates.step[1] > gap / 2


def test_the_rates_are_1_where_a_direction_is_never_seen_and_0_where_one_step_is_enough():
    blind = testing.exact_rate(rule(lambda state: 0), A)
    assert blind.step == blind.asymptotic == (1, 1)
    at_once = testing.exact_rate("row", [[1, 2], [2, 4]])
    assert at_once.step == at_once.asymptotic == (0, 0)


def test_a_matrix_may_be_in_floats_or_sparse():
    for given_as in np.array(A, float), scipy.sparse.csr_array(A):
        assert testing.exact_rate("row", given_as) == testing.exact_rate("row", A)


@pytest.mark.parametrize(
    ("sketch", "reason"),
    [
        ("greedy", "reads the iterate"),
        (rule(lambda state: state.random_row() if state.rng.random() < 0.99 else int(state.x[0] > 0)), "the iterate"),
        (rule(lambda state: state.iteration % 4), "state.iteration"),
        ("cyclic", "not independent"),
        (InTurn, "not independent"),
        (NeverTwice, "not independent"),
        (OneRowForEver, "not independent"),
        (Counting, "not independent"),
        ({"name": "partition", "block_size": 2}, "not an exact projection"),
        ("gaussian", "cannot be listed"),
        ("sparse-sign", "cannot be listed"),
    ],
)
def test_a_rule_that_it_does_not_apply_to_is_refused_with_the_reason(sketch, reason):
    with pytest.raises(iskrylov.NotApplicable, match=reason):
        testing.exact_rate(sketch, A)


@pytest.mark.parametrize("sketch", [InTurn, NeverTwice, OneRowForEver, Counting, {"name": "uniform", "block_size": 2}])
def test_the_expected_error_of_such_a_rule_still_comes_from_its_branches(sketch):
    assert testing.expected_error(sketch, SYSTEM, 3) == over_branches(sketch, SYSTEM, 3)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [([1, 2], "must be a matrix"), ([[0, 0]], "A is zero"), ([[1j]], "must be real"), ([[np.nan]], "not finite")],
)
def test_a_bad_matrix_is_named(matrix, message):
    with pytest.raises((TypeError, ValueError), match=message):
        testing.exact_rate("row", matrix)
