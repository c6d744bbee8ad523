"""Reformulations compose, and the answer of the last system leads back to that of the first."""

from itertools import permutations

import numpy as np
import pytest

from iskrylov import toolkit
from iskrylov.core.reformulations import PowersOfTwo, Preconditioning
from tests.support import error, minimiser, system

M, N = 12, 5


def solved(matrix, b, x0):
    return minimiser(matrix.dense(), b, x0)


def scalings(rng):
    return [
        PowersOfTwo(a_shift=7, x_shift=-3),
        toolkit.DiagonalScaling(rng.uniform(0.5, 2, M), rng.uniform(0.5, 2, N)),
        toolkit.Normalisation(3.0),
    ]


def test_in_any_order_they_keep_the_start_and_the_solution(rng):
    A, b, x = system(M, N)
    start = toolkit.System(toolkit.as_matrix(A), b, rng.standard_normal(N))
    for order in permutations(scalings(rng)):
        other, recover = toolkit.reformulate(start, *order)
        assert error(recover(other.x0), start.x0) < 1e-14
        assert error(recover(solved(*other)), x) < 1e-12


def test_a_correction_can_be_preconditioned_and_scaled(rng):
    A, b, x = system(M, N)
    x0 = rng.standard_normal(N)
    start = toolkit.System(toolkit.as_matrix(A), b, x0)
    sides = [
        toolkit.Preconditioner("", np.eye(size) + 0.1 * rng.random((size, size)), size, A.dtype) for size in (M, N)
    ]
    steps = toolkit.Correction(x0, b - A @ x0), Preconditioning(*sides), *scalings(rng)
    other, recover = toolkit.reformulate(start, *steps)
    assert not other.x0.any()
    assert error(recover(solved(*other)), x) < 1e-12
    with pytest.raises(ValueError, match="starts from zero"):
        toolkit.reformulate(start, Preconditioning(*sides))


def test_damping_gives_the_ridge_solution_after_a_change_of_units(rng):
    A, b, _ = system(M, N)
    x0 = rng.standard_normal(N)
    start = toolkit.System(toolkit.as_matrix(A), b, x0)
    other, recover = toolkit.reformulate(start, toolkit.Damping(0.7), PowersOfTwo(a_shift=5, x_shift=2))
    assert error(recover(solved(*other)), minimiser(A, b, x0, damp=0.7)) < 1e-12


@pytest.mark.parametrize(
    ("values", "setbacks", "answers"),
    [
        ([8, 3, 2], 0, [True, True, False]),
        ([8, np.nan], 0, [True, False]),
        ([8, 9, 3, 3, 2], 1, [True, True, True, True, False]),
    ],
)
def test_a_decrease_lasts_while_each_value_is_below_a_share_of_the_least(values, setbacks, answers):
    decrease = toolkit.Decrease(0.5, setbacks)
    assert [decrease.continues(value) for value in values] == answers
