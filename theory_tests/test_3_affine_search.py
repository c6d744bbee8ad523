"""Section 3: Algorithms 1 and 2."""

from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

from iskrylov import reference
from iskrylov.verify.exact import equal, exact, identity, norm2, pinv, project, project_affine, rank
from theory_tests import textbook
from theory_tests.drawing import RUN_REGIMES, chosen, claim, runs, same_iterates, selections


@claim(runs(), reaches=RUN_REGIMES)
def test_m_has_full_column_rank(run):
    for step in run.steps(reference.algorithm_1):
        assert rank(step.M) == step.M.shape[1] == step.k - run.oldest(step.k) + 1


@claim(runs(), reaches=RUN_REGIMES)
def test_next_iterate_is_the_projection_of_the_minimum_norm_solution(run):
    xs, minimum_norm = run.iterates(reference.algorithm_1), pinv(run.A) @ run.b
    for k, step in enumerate(run.steps(reference.algorithm_1)):
        pi = [*xs[run.oldest(k) : k + 1], xs[k] + run.direction(step.S, xs[k])]
        assert equal(step.x_next, project_affine(minimum_norm, pi))


@claim(runs(), reaches=RUN_REGIMES)
def test_squared_error_falls_by_gamma_times_the_last_entry_of_s(run):
    for step in run.steps(reference.algorithm_1):
        assert step.gamma == norm2(step.S.T @ run.residual(step.x))
        assert run.error2(step.x) - run.error2(step.x_next) == step.gamma * step.s_last > 0


@claim(runs(), reaches=RUN_REGIMES)
def test_last_entry_of_s_is_gamma_over_the_schur_complement(run):
    for step in run.steps(reference.algorithm_1):
        assert step.s_last == step.gamma / (norm2(step.d) - norm2(project(step.d, step.M.T[:-1])))


@claim(st.lists(st.fractions(-5, 5, max_denominator=4).filter(bool), min_size=1, max_size=6), reaches=["wide"])
def test_c_inverts_b(alphas):
    n = len(alphas)
    ones = exact(np.tril(np.ones((n, n), int)))
    B = sum(alpha * np.outer(ones[j], ones[j]) for j, alpha in enumerate(alphas))
    assert equal(reference.c_matrix(alphas) @ B, identity(n))
    return {"wide": n >= 3}


@claim(runs(), reaches=RUN_REGIMES)
def test_c_k_inverts_the_gram_matrix_of_v_k(run):
    xs = run.iterates(reference.algorithm_1)
    for k, step in enumerate(run.steps(reference.algorithm_2)):
        if run.oldest(k) < k:
            V = np.column_stack([x - xs[k] for x in xs[run.oldest(k) : k]])
            assert equal(step.C @ (V.T @ V), identity(V.shape[1]))


@claim(runs(), reaches=RUN_REGIMES)
def test_algorithms_1_and_2_give_the_same_iterates(run):
    assert same_iterates(run, run.iterates(reference.algorithm_1)[1:], reference.algorithm_2)


@claim(
    runs(st.just(1), lambda m: st.integers(0, m - 1).map(lambda i: identity(m)[:, [i]])), reaches=["long", "resampled"]
)
def test_memory_one_on_single_rows_is_randomized_kaczmarz(run):
    rows = [chosen(S)[0] for S in run.sketches]
    assert same_iterates(run, textbook.kaczmarz(run.A, run.b, run.x0, rows), reference.algorithm_1)


@claim(runs(st.just(1), selections), reaches=["long", "deficient"])
def test_memory_one_on_blocks_is_rabk(run):
    blocks = map(chosen, run.sketches)
    assert same_iterates(run, textbook.average_block_kaczmarz(run.A, run.b, run.x0, blocks), reference.algorithm_1)


@claim(runs(st.just(2)), reaches=RUN_REGIMES)
def test_memory_two_is_adaptive_heavy_ball_momentum(run):
    momentum = textbook.heavy_ball(run.A, run.b, run.x0, run.sketches, run.solution)
    assert same_iterates(run, momentum, reference.algorithm_1)


def test_the_algorithms_stay_in_exact_arithmetic():
    A = exact([[2, 1], [1, 3]])
    for algorithm in (reference.algorithm_1, reference.algorithm_2, reference.algorithm_3):
        steps = list(algorithm(A, exact([1, 1]), exact([0, 0]), [identity(2)] * 3, 2))
        assert steps[-1].x_next.tolist() == [Fraction(2, 5), Fraction(1, 5)]
        assert all(type(entry) is Fraction for step in steps for entry in step.x_next)
