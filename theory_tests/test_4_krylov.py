"""Section 4: Algorithm 3, and the connection with Krylov subspaces."""

import math

import numpy as np
import pytest
from hypothesis import strategies as st

from iskrylov import reference
from iskrylov.verify.exact import equal, identity, norm2, same_hull, same_span
from theory_tests import textbook
from theory_tests.drawing import RUN_REGIMES, claim, identity_runs, runs, same_iterates, witness
from theory_tests.section_4 import directions_from_a_ring, printed_column, randomized_gram_schmidt

FULL = st.just(math.inf)


@claim(runs(), reaches=RUN_REGIMES)
def test_pi_equals_theta(run):
    xs = run.iterates(reference.algorithm_1)
    for k, step in enumerate(run.steps(reference.algorithm_1)):
        window = xs[run.oldest(k) : k + 1]
        assert same_hull([*window, xs[k] + run.direction(step.S, xs[k])], [*window, xs[k + 1]])


@claim(runs(FULL), reaches=["long", "deficient", "resampled"])
def test_pi_equals_lambda_at_full_memory(run):
    xs = run.iterates(reference.algorithm_1)
    ds = [run.direction(step.S, step.x) for step in run.steps(reference.algorithm_1)]
    for k in range(len(ds)):
        assert same_hull([*xs[: k + 1], xs[k] + ds[k]], [run.x0, *(run.x0 + d for d in ds[: k + 1])])


@claim(identity_runs(FULL), reaches=["long", "deficient"])
def test_without_sketching_the_span_is_the_krylov_space(run):
    gradients = [run.A.T @ run.residual(step.x) for step in run.steps(reference.algorithm_1)]
    powers = gradients[:1]
    for k in range(len(gradients)):
        assert same_span(gradients[: k + 1], powers)
        powers.append(run.A.T @ (run.A @ powers[-1]))


@claim(runs(), reaches=RUN_REGIMES)
def test_algorithms_1_and_3_give_the_same_iterates(run):
    assert same_iterates(run, run.iterates(reference.algorithm_1)[1:])


@claim(runs(), reaches=RUN_REGIMES)
def test_directions_in_a_window_are_an_orthogonal_basis_of_it(run):
    steps, xs = run.steps(), run.iterates()
    for k in range(len(steps)):
        ps = [step.p for step in steps[run.oldest(k) : k + 1]]
        assert all(p @ other == 0 for i, p in enumerate(ps) for other in ps[:i])
        assert same_span(ps, [x - xs[k] for x in xs[run.oldest(k) : k + 2]])


def sketched_products(run, steps):
    """For each j_k ≤ t < v ≤ k: whether the first case applies, the indices, and ⟨S_tᵀrᵛ, S_tᵀrᵗ⟩."""
    for k in range(len(steps)):
        for t in range(run.oldest(k), k):
            for v in range(t + 1, k + 1):
                later, then = (steps[t].S.T @ run.residual(steps[i].x) for i in (v, t))
                yield v == t + 1 or run.oldest(k) == run.oldest(t), (k, t, v), later @ then


@claim(runs(), reaches=RUN_REGIMES)
def test_sketched_residuals_are_orthogonal_in_the_first_case(run):
    assert all(product == 0 for first, _, product in sketched_products(run, run.steps()) if first)


@claim(runs(st.sampled_from([3, 3, 4])), reaches=["sliding", "nonzero"])
def test_sketched_residuals_follow_the_double_sum_in_the_second_case(run):
    steps, nonzero = run.steps(), False
    for first, (k, t, v), product in sketched_products(run, steps):
        if not first:
            dropped = range(run.oldest(t), run.oldest(k))
            terms = (
                steps[w].s_last * steps[t].eta[i] * (steps[w].p @ steps[i].p) for w in range(t, v) for i in dropped
            )
            assert product == -sum(terms)
            nonzero |= product != 0
    return {"nonzero": nonzero}


@claim(runs(st.just(2)), reaches=RUN_REGIMES)
def test_memory_two_is_stochastic_cg(run):
    assert same_iterates(run, textbook.stochastic_cg(run.A, run.b, run.x0, run.sketches))


@claim(identity_runs(st.sampled_from([2, 3, math.inf])), reaches=["sliding", "deficient"])
def test_without_sketching_any_memory_from_two_is_cgne(run):
    assert same_iterates(run, textbook.cgne(run.A, run.b, run.x0))


def test_lanczos_off_diagonal_as_printed_has_the_wrong_sign():
    run = witness([[1, 0], [0, 2]], ["1", "1/2"], [identity(2)] * 2, math.inf)
    p0, p1 = (step.p for step in run.steps())
    entry = (run.A @ p0) @ (run.A @ p1)
    assert entry < 0 and 25 * entry**2 == 36 * norm2(p0) * norm2(p1), "it is −6/5"


@claim(identity_runs(FULL), reaches=["long", "deficient"])
def test_lanczos_matrix_is_tridiagonal_with_a_negative_off_diagonal(run):
    steps = run.steps()
    for i, step in enumerate(steps):
        eta = -norm2(run.residual(step.x_next)) / norm2(run.residual(step.x))
        row = [(run.A @ step.p) @ (run.A @ later.p) for later in steps[i:]]
        assert row[0] / norm2(step.p) == (1 - eta) / step.s_last
        assert not any(row[2:])
        if len(row) > 1:
            following = steps[i + 1]
            assert following.eta[i] == eta
            assert row[1] < 0
            assert row[1] ** 2 / (norm2(step.p) * norm2(following.p)) == -eta / (step.s_last * following.s_last)


def test_ring_column_as_printed_overruns_the_window():
    rows = [identity(3)[:, [i]] for i in range(3)]
    run = witness([[0, 1, 1], [2, 2, 1], [1, 1, 1]], [1, 2, 3], rows, 3)
    assert len(run.steps()) == 3
    with pytest.raises(IndexError):
        list(directions_from_a_ring(run.steps(), run.ell - 1, lambda k: printed_column(k, run.ell)))


@claim(runs(st.sampled_from([2, 3, 4])), reaches=RUN_REGIMES)
def test_ring_column_k_mod_ell_minus_one_keeps_the_window(run):
    from_the_ring = directions_from_a_ring(run.steps(), run.ell - 1, lambda k: k % (run.ell - 1) + 1)
    for p, step in zip(from_the_ring, run.steps(), strict=True):
        assert equal(p, step.p)


def test_randomized_gram_schmidt_as_printed_is_not_orthonormal():
    first, second = randomized_gram_schmidt(identity(2), np.array([[1, 0], [1, 1]]))
    assert first @ second != 0


@claim(identity_runs(FULL), reaches=["long"])
def test_randomized_gram_schmidt_is_orthogonal_in_the_sketch_and_keeps_the_span(run):
    ws = [step.d for step in run.steps()]
    S = np.hstack([identity(len(run.x0)), run.A.T])
    qs = randomized_gram_schmidt(ws, S)
    for k, q in enumerate(qs):
        assert same_span(qs[: k + 1], ws[: k + 1])
        assert all((S.T @ q) @ (S.T @ earlier) == 0 for earlier in qs[:k])
