"""Section 5: what the experiments assume."""

import math
from itertools import islice, repeat

import numpy as np
import pytest
from hypothesis import strategies as st

import iskrylov
from iskrylov import reference
from iskrylov.problems.catalogue import catalogue
from iskrylov.problems.spectral import clustered, geometric, outliers, synthetic
from iskrylov.verify.exact import exact, identity
from theory_tests.drawing import RUN_REGIMES, claim, runs, same_iterates, selections

PRINTED = {
    "Franz1": (755, 2.74e15),
    "GL7d11": (60, 1.65e16),
    "D_6": (339, 1.12e17),
    "rel6": (155, 1.31e17),
    "lp_ship04s": (360, 2.99e17),
}
CORRECTED = {
    "Franz1": (755, 4.78),
    "GL7d11": (59, 5.58),
    "D_6": (339, 34.18),
    "rel6": (137, 10.20),
    "lp_ship04s": (360, 113.30),
}


@st.composite
def signed_runs(draw):
    run = draw(runs(kinds=selections))
    signs = [exact([draw(st.sampled_from([-1, 1])) for _ in range(S.shape[1])]) for S in run.sketches]
    return run, run.with_sketches([S * sign for S, sign in zip(run.sketches, signs, strict=True)], run.ell)


@claim(signed_runs(), reaches=RUN_REGIMES)
def test_uniform_sampling_and_countsketch_give_the_same_iterates(pair):
    uniform, signed = pair
    assert same_iterates(signed, uniform.iterates()[1:])
    return uniform.regimes


@claim(st.tuples(st.integers(1, 9), st.integers(1, 9), st.integers(1, 9), st.floats(1, 1e3), st.integers(0, 999)))
def test_synthetic_matrices_have_the_stated_rank_and_condition(case):
    m, n, r, kappa, seed = case
    r = min(m, n, r)
    sigma = np.linalg.svd(synthetic(np.random.default_rng(seed), m=m, n=n, rank=r, kappa=kappa).A, compute_uv=False)
    slack = 50 * np.finfo(float).eps * kappa
    assert np.all(sigma[:r] >= 1 - slack) and np.all(sigma[:r] <= kappa + slack) and np.all(sigma[r:] <= slack)


def spectrum(name):
    sigma = np.linalg.svd(catalogue(np.random.default_rng(0), matrix=name).A.toarray(), compute_uv=False)
    nonzero = sigma[sigma > 1e-10 * sigma[0]]
    return len(nonzero), nonzero[0] / nonzero[-1]


@pytest.mark.needs_data
def test_table_1_as_printed_has_two_wrong_ranks_and_five_wrong_conditions():
    found = {name: spectrum(name) for name in PRINTED}
    assert [name for name in PRINTED if found[name][0] != PRINTED[name][0]] == ["GL7d11", "rel6"]
    assert all(PRINTED[name][1] > 1e10 * found[name][1] for name in PRINTED)


@pytest.mark.needs_data
def test_table_1_ranks_and_conditions_over_the_nonzero_singular_values():
    for name, expected in CORRECTED.items():
        assert spectrum(name) == pytest.approx(expected, abs=0.005)


def floating_system(seed, scale=1.0):
    rng = np.random.default_rng(seed)
    A, x = synthetic(rng, m=90, n=40, kappa=10).A, scale * rng.standard_normal(40)
    return A, A @ x, x


def test_zero_below_eps_as_printed_depends_on_the_scale():
    A, b, x = floating_system(0, scale=1e-20)
    result = iskrylov.solve(A, b, method="is-krylov", safeguard=False, x_true=x, rse=1e-12, rng=0)
    assert result.iterations == 0 and not result.converged


@claim(st.tuples(st.integers(0, 999), st.integers(-25, 25)))
def test_zero_below_the_rounding_of_gamma_holds_at_any_scale(case):
    A, b, x = floating_system(case[0], scale=10.0 ** case[1])
    assert iskrylov.solve(A, b, method="is-krylov", x_true=x, rse=1e-24, rng=0).converged


def test_resampling_as_printed_never_ends_at_a_solution():
    draws = repeat(identity(2), 1000)
    assert not list(islice(reference.algorithm_3(identity(2), exact([1, 1]), exact([1, 1]), draws, 2), 1))
    assert next(draws, None) is None, "every draw was used up"


def test_resampling_with_a_limit_ends_at_a_solution():
    A, b, _ = floating_system(0)
    result = iskrylov.solve(A, b, method="is-krylov", rtol=0, rng=0)
    assert result.status == "stagnated" and "the level of rounding" in result.message
    assert result.passes < 200


def worst_error_past_convergence(seed, method, memory, safeguard):
    """The largest relative error seen after it has first fallen below 1e-13."""
    A, b, x = floating_system(seed)
    errors = []

    def watch(iterate):
        errors.append(np.abs(iterate - x).max() / np.abs(x).max())

    options = {"memory": memory, "block_size": 3, "safeguard": safeguard, "maxiter": 3000}
    iskrylov.solve(A, b, method=method, x_true=x, rse=0, callback=watch, rng=seed, **options)
    return max(errors[int(np.argmax(np.array(errors) < 1e-13)) :])


def test_algorithm_3_as_printed_diverges_past_convergence():
    assert worst_error_past_convergence(0, "is-krylov", 30, safeguard=False) > 1


@pytest.mark.parametrize("method", ["rim-as-direct", "rim-as", "is-krylov"])
def test_the_safeguard_holds_the_error_at_rounding(method):
    for seed, memory in enumerate([20, 30, 38, math.inf]):
        assert worst_error_past_convergence(seed, method, memory, safeguard=True) < 1e-12


@pytest.mark.parametrize("method", ["rim-as-direct", "rim-as", "is-krylov"])
@pytest.mark.parametrize(
    ("family", "block_size", "memory"),
    [(outliers, 1, 10), (geometric, 30, 50), (clustered, 30, 50), (geometric, 1, 50)],
)
def test_the_error_never_rises_where_each_direction_lies_mostly_in_the_window(method, family, block_size, memory):
    rng = np.random.default_rng(0)
    A, x = family(rng, m=400, n=100, kappa=1e3, **({"count": 30} if family is outliers else {})).A, rng.random(100)
    errors = [np.linalg.norm(x)]

    def watch(iterate):
        errors.append(np.linalg.norm(iterate - x))

    options = {"memory": memory, "block_size": block_size, "maxiter": 6000}
    iskrylov.solve(A, A @ x, method=method, x_true=x, rse=1e-16, callback=watch, rng=0, **options)
    assert len(errors) > 1000 and np.all(np.diff(errors) <= 1e-12 * errors[0])
