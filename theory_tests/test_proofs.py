"""The paper's identities, proved for every m and n by running the reference algorithms on formal vectors.

A sketch enters the algorithms only through d and γ, and the first proof shows that γ = ⟨d, x* − x⟩. So the others take
any directions d at all. Each follows ℓ + 2 steps, in which the window fills and then slides twice.
"""

import math
from functools import cache
from itertools import islice, pairwise

import numpy as np
import pytest

from iskrylov import reference
from iskrylov.testing import formal_matrices, formal_scalars, formal_vectors
from iskrylov.verify.formal import Matrix
from theory_tests import textbook
from theory_tests.section_4 import directions_from_a_ring, printed_column, randomized_gram_schmidt

X0, FIRST_ERROR, R0 = formal_vectors("x0 e r")
SOLUTION = X0 + FIRST_ERROR
A, S = formal_matrices("A S")
IDENTITY = Matrix(())
CGNE_STEPS = 4

LONG_MEMORIES = [pytest.param(ell, marks=pytest.mark.full) for ell in (5, 6)]
for_each_memory = pytest.mark.parametrize("ell", [1, 2, 3, 4, *LONG_MEMORIES])
for_each_window = pytest.mark.parametrize("ell", [2, 3, 4, *LONG_MEMORIES])


def any_directions(count):
    """By Gram–Schmidt, every sequence of vectors has this form. It keeps the polynomials short."""
    basis = formal_vectors(" ".join(f"u{k}" for k in range(count)), orthogonal=True)
    directions = []
    for k, u in enumerate(basis):
        shares = [formal_scalars(f"c{k}_{i}")[0] for i in range(k)]
        directions.append(u + sum(share * earlier for share, earlier in zip(shares, basis, strict=False)))
    return directions


def sketch_that_gives(d):
    return lambda A, b, x: (d @ (SOLUTION - x), d)


@cache
def steps_of(algorithm, ell):
    steps = list(algorithm(A, A @ SOLUTION, X0, map(sketch_that_gives, any_directions(ell + 2)), ell))
    assert len(steps) == ell + 2
    return steps


def iterates_of(algorithm, ell):
    return [X0, *(step.x_next for step in steps_of(algorithm, ell))]


def oldest(k, ell):
    """j_k, worked out here so that the package's is not taken on trust."""
    return 0 if ell > k else k - ell + 1


def error2(x):
    return (SOLUTION - x) @ (SOLUTION - x)


@cache
def steps_without_sketching(ell):
    steps = list(reference.algorithm_3(A, A @ X0 + R0, X0, [IDENTITY] * CGNE_STEPS, ell))
    assert len(steps) == CGNE_STEPS
    return steps


@pytest.mark.parametrize("algorithm", [reference.algorithm_1, reference.algorithm_2, reference.algorithm_3])
def test_proof_that_gamma_is_the_product_of_d_with_the_error(algorithm):
    (step,) = algorithm(A, A @ SOLUTION, X0, [S], 1)
    assert step.d == -(A.T @ S @ S.T @ (A @ X0 - A @ SOLUTION))
    assert step.gamma == step.d @ FIRST_ERROR


@for_each_memory
def test_proof_that_the_next_error_is_orthogonal_to_the_search_space(ell):
    xs = iterates_of(reference.algorithm_1, ell)
    for k, step in enumerate(steps_of(reference.algorithm_1, ell)):
        spanning = [step.d, *(x - xs[k] for x in xs[oldest(k, ell) : k])]
        assert all(v @ (SOLUTION - step.x_next) == 0 for v in spanning)
        assert step.M.vectors == [*spanning[1:], step.d], "the step is a combination of just those"


@for_each_memory
def test_proof_that_a_step_removes_gamma_times_the_last_entry_of_s(ell):
    for algorithm in reference.algorithm_1, reference.algorithm_2, reference.algorithm_3:
        for step in steps_of(algorithm, ell):
            assert error2(step.x) - error2(step.x_next) == step.gamma * step.s_last


@for_each_window
def test_proof_that_c_k_inverts_the_gram_matrix_of_v_k(ell):
    xs = iterates_of(reference.algorithm_2, ell)
    for step in steps_of(reference.algorithm_2, ell)[1:]:
        V = np.column_stack([x - step.x for x in xs[oldest(step.k, ell) : step.k]])
        assert np.array_equal(step.C @ (V.T @ V), np.eye(len(V.vectors), dtype=int))


@for_each_memory
def test_proof_that_algorithms_1_and_2_give_the_same_iterates(ell):
    assert iterates_of(reference.algorithm_1, ell) == iterates_of(reference.algorithm_2, ell)


@for_each_memory
def test_proof_that_algorithms_2_and_3_give_the_same_iterates(ell):
    assert iterates_of(reference.algorithm_2, ell) == iterates_of(reference.algorithm_3, ell)


@for_each_window
def test_proof_that_the_directions_in_a_window_are_orthogonal(ell):
    ps = [step.p for step in steps_of(reference.algorithm_3, ell)]
    for k, p in enumerate(ps):
        assert all(p @ earlier == 0 for earlier in ps[oldest(k, ell) : k])
    assert ps[ell] @ ps[0] != 0, "one that has left the window is not"


@for_each_window
def test_proof_that_a_ring_with_column_k_mod_ell_minus_one_keeps_the_window(ell):
    steps = steps_of(reference.algorithm_3, ell)
    from_the_ring = directions_from_a_ring(steps, ell - 1, lambda k: k % (ell - 1) + 1)
    assert list(from_the_ring) == [step.p for step in steps]


@pytest.mark.parametrize("ell", [2, 3])
def test_proof_for_the_ring_column_as_printed_fails_even_with_a_column_more(ell):
    steps = steps_of(reference.algorithm_3, ell)
    from_the_ring = list(directions_from_a_ring(steps, ell, lambda k: printed_column(k, ell)))
    assert from_the_ring[:ell] == [step.p for step in steps[:ell]]
    assert from_the_ring[ell] != steps[ell].p


@pytest.mark.parametrize("ell", [2, 3, math.inf])
def test_proof_that_the_identity_sketch_is_cgne(ell):
    cgne = islice(textbook.cgne(A, A @ X0 + R0, X0), CGNE_STEPS)
    assert [step.x_next for step in steps_without_sketching(ell)] == list(cgne)


def test_proof_that_the_lanczos_off_diagonal_is_negative():
    """δ is positive, so the first identity gives the sign. The second gives the size, which is as printed."""
    for step, following in pairwise(steps_without_sketching(math.inf)):
        entry = (A @ step.p) @ (A @ following.p)
        assert entry == -(following.p @ following.p) / step.s_last
        lengths2 = (step.p @ step.p) * (following.p @ following.p)
        assert entry**2 / lengths2 == -following.eta[step.k] / (step.s_last * following.s_last)


def test_proof_for_the_lanczos_off_diagonal_as_printed_fails():
    for step, following in pairwise(steps_without_sketching(math.inf)):
        assert (A @ step.p) @ (A @ following.p) != (following.p @ following.p) / step.s_last


def test_proof_that_randomized_gram_schmidt_is_orthogonal_in_the_sketch():
    qs = randomized_gram_schmidt(formal_vectors("w0 w1 w2 w3"), S)
    for k, q in enumerate(qs):
        assert all((S.T @ q) @ (S.T @ earlier) == 0 for earlier in qs[:k])


def test_proof_for_randomized_gram_schmidt_as_printed_fails():
    first, second = randomized_gram_schmidt(formal_vectors("w0 w1"), S)
    assert first @ second != 0
