"""Section 2: the lemmas that the rest stands on."""

from fractions import Fraction

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st

from iskrylov.sketches.partition import Partition
from iskrylov.verify.exact import echelon, equal, exact, identity, inverse, is_positive_definite, rank
from iskrylov.verify.strategies import SMALL, matrices, vectors
from theory_tests.drawing import claim, runs, spaces


def below_h(space):
    """H with ‖SᵀA‖_F for ‖SᵀA‖₂, which is rational and no larger. An S with SᵀA = 0 is left out."""
    sizes = [np.sum((S.T @ space.A) ** 2) for _, S in space.outcomes]
    return sum(p * S @ S.T / size for (p, S), size in zip(space.outcomes, sizes, strict=True) if size)


@claim(spaces(), reaches=["deficient", "all S see A"])
def test_h_is_positive_definite_if_every_sketch_sees_a(space):
    sees = all((S.T @ space.A).any() for _, S in space.outcomes)
    if sees:
        assert is_positive_definite(below_h(space))
    return {"all S see A": sees}


def test_h_as_printed_divides_by_zero_on_an_empty_row():
    A, S = exact([[1], [0]]), exact([[0], [1]])
    assert (S @ S.T).any() and not (S.T @ A).any(), "this is 1/0, which the rule 0/0 = 0 does not cover"
    drawn = [rows for _, rows in Partition(1).outcomes(A.astype(float), np.random.default_rng(0))]
    assert np.concatenate(drawn).tolist() == [0], "sampling by norm never draws row 2, so E[SSᵀ] is singular"


@claim(spaces(), reaches=["deficient", "a blind S"])
def test_h_without_blind_sketches_is_definite_on_the_range_of_a(space):
    basis = space.A[:, echelon(space.A)[1]]
    assert is_positive_definite(basis.T @ below_h(space) @ basis)
    return {"a blind S": any(not (S.T @ space.A).any() for _, S in space.outcomes)}


@claim(runs(), reaches=["deficient", "vanishing"])
def test_direction_vanishes_exactly_when_the_sketched_residual_does(run):
    seen = set()
    for x in run.iterates()[:3]:
        for S in run.sketches:
            sketched = S.T @ run.residual(x)
            assert bool((run.A.T @ (S @ sketched)).any()) == bool(sketched.any())
            seen.add(bool(sketched.any()))
    return {"vanishing": seen == {True, False}}


@claim(spaces(), reaches=["deficient", "some vanish"])
def test_all_sketched_residuals_vanish_only_at_a_solution(space):
    for x in (space.solution, *space.iterates()):
        vanishing = [not (S.T @ space.residual(x)).any() for _, S in space.outcomes]
        assert all(vanishing) == equal(space.A @ x, space.b)
    return {"some vanish": any(vanishing) and not all(vanishing)}


def bordered(B, p, delta):
    return np.block([[B, p[:, None]], [p[None, :], exact([[delta]])]])


def test_bordered_inverse_as_printed_has_a_vector_of_the_wrong_length():
    n = 2
    G = bordered(identity(n), exact([1, 0]), 2)
    assert len(identity(n)[n - 1]) != len(G)
    # Padding e_n with a zero does not save it: the formula gives (−1, 0, 1).
    assert not equal(inverse(G) @ exact([0, 1, 0]), exact([-1, 0, 1]))


@claim(st.integers(1, 4).flatmap(lambda n: st.tuples(matrices(n, n), vectors(n), st.integers(1, 9), SMALL)))
def test_bordered_inverse_holds_for_the_last_unit_vector(case):
    B, p, delta, gamma = case
    n = len(B)
    B = B + identity(n)
    assume(rank(B) == n)
    G, pivot = bordered(B, p, delta), p @ inverse(B) @ p - delta
    assert (pivot != 0) == (rank(G) == n + 1)
    if pivot:
        assert equal(inverse(G)[:, n] * gamma, gamma / pivot * np.append(inverse(B) @ p, Fraction(-1)))
