"""Shape × rank × consistency × scale × solver × sketch, against NumPy's pseudoinverse."""

import math
import os

import numpy as np
import pytest
import scipy.sparse

import iskrylov
from benchmarks.branches import BRANCHES, forced, kind_of, suited
from iskrylov.solvers.auto.facts import Kind
from tests.support import GRAPHS_ONLY, LEAST_SQUARES, SQUARE_ONLY, every_way, minimiser, system

TREACHEROUS = [45, 50, 62, 70, 118, 131, 218, 226, 315, 338, 370, 6779]
"""Inconsistent and rank-deficient systems, on which iterates can run off along the null space."""
SEEDS = [*range(int(os.environ.get("ISKRYLOV_TEST_CASES", 40))), *TREACHEROUS]
RTOL = 1e-9
GENERAL_BRANCHES = [branch for branch in BRANCHES if kind_of(branch) is Kind.GENERAL]


def draw(seed, square=False, branch=None):
    """A system at unit scale, and the factors for A and for x."""
    rng = np.random.default_rng(seed)
    m, n = rng.choice([1, 2, 3, 7, 20, 45, 130], 2)
    n = m if square else n
    rank = min(m, n) if rng.random() < 0.5 else rng.integers(1, min(m, n) + 1)
    A = system(m, n, rank, kappa=rng.choice([1, 4, 20]), seed=seed)[0]
    if rng.random() < 0.3 and min(m, n) > 3 * rank:
        A[rng.random(m) < 0.2] = 0
    if branch == "laplacian" or (m == n and seed % 2):
        A = suited(A, branch)
    b = A @ rng.standard_normal(n)
    b += rng.choice([0, 0, 1e-6, 1]) * np.linalg.norm(b) / math.sqrt(m) * rng.standard_normal(m)
    x0 = rng.standard_normal(n)
    if rng.random() >= 0.4:
        x0[:] = 0
    return A, b, x0, *10.0 ** rng.choice([0, 0, -100, 100], 2)


def run(call, seed, square=False, branch=None, **how):
    if how.get("method") in GRAPHS_ONLY:
        branch = "laplacian"
    A, b, x0, a_scale, x_scale = draw(seed, square or branch == "sgmres", branch)
    given = scipy.sparse.csr_array(a_scale * A) if seed % 2 else a_scale * A
    result = call(given, a_scale * x_scale * b, x_scale * x0, rtol=RTOL, rng=seed, **how)
    truth = x0 + np.linalg.pinv(A, 1e-10) @ (b - A @ x0)
    x, size = result.x / x_scale, np.linalg.norm(b)
    residual, least = (np.linalg.norm(b - A @ point) for point in (x, truth))
    assert result.residual_norm / a_scale / x_scale == pytest.approx(residual, rel=1e-6, abs=1e-13 * size), seed
    return result, residual / size, least / size, np.linalg.norm(x - truth), np.linalg.norm(x0 - truth)


@every_way
def test_the_status_tells_the_truth(how):
    statuses = set()
    for seed in SEEDS:
        result, residual, least, error, initial = run(iskrylov.solve, seed, **how)
        statuses.add(result.status)
        if least < 1e-12:
            assert result.converged and residual <= RTOL * 1.001 and error <= 1e-6 * max(1, initial), seed
        elif least > 2 * RTOL:
            assert result.status == "inconsistent" and "lstsq" in result.message, seed
            assert error <= 1e-6 * max(1, initial), seed
    assert statuses == {"converged", "inconsistent"}


@pytest.mark.parametrize("branch", GENERAL_BRANCHES)
def test_every_branch_of_auto_tells_the_truth(branch):
    with forced(branch) as reached:
        test_the_status_tells_the_truth({"branch": branch})
        test_lstsq_gives_the_nearest_minimiser("auto", branch)
    assert len(reached) >= 5


@pytest.mark.parametrize("branch", GENERAL_BRANCHES)
def test_every_branch_of_auto_is_right_at_any_damping(branch):
    rtol = 1e-10 if branch == "laplacian" else None  # With no tolerance, a system this small is factored instead.
    with forced(branch) as reached:
        for seed in SEEDS[:30]:
            A, b, x0, *_ = draw(seed, branch=branch if branch == "laplacian" else None)
            damp = [3, 1e-2, 1e-4, 1e-6, 1e-9, 1e-14, 0.3][seed % 7]
            given = scipy.sparse.csr_array(A) if seed % 2 else A
            result = iskrylov.lstsq(given, b, x0, damp=damp, rtol=rtol, rng=seed)
            truth = minimiser(A, b, x0, damp)
            assert np.linalg.norm(result.x - truth) <= 1e-5 * np.linalg.norm(truth), (seed, result.stages)
    is_only_for_consistent_systems = branch in ("is-krylov", "sample", "sgmres")
    if not is_only_for_consistent_systems:
        assert reached


@pytest.mark.parametrize("method", SQUARE_ONLY)
@pytest.mark.full
def test_gmres_is_never_falsely_converged(method):
    outcomes = [run(iskrylov.solve, seed, square=True, method=method, maxiter=3000) for seed in SEEDS]
    assert all(residual <= RTOL * 1.001 for result, residual, *_ in outcomes if result.converged)
    for seed, (result, _, least, error, initial) in enumerate(outcomes):
        assert least < 2 * RTOL or (result.status == "inconsistent" and error <= 1e-6 * max(1, initial)), seed
    assert sum(result.converged for result, *_ in outcomes) >= len(SEEDS) // 4


@pytest.mark.parametrize("method", GRAPHS_ONLY)
def test_the_status_tells_the_truth_on_a_graph(method):
    test_the_status_tells_the_truth({"method": method})


@pytest.mark.parametrize("method", [*LEAST_SQUARES, *GRAPHS_ONLY])
def test_lstsq_gives_the_nearest_minimiser(method, branch=None):
    for seed in SEEDS:
        result, _, least, error, initial = run(iskrylov.lstsq, seed, branch=branch, method=method)
        # With a residual this small, the second test asks for ‖Aᴴr‖ below the rounding in r.
        unreachable = RTOL * least < 10 * np.finfo(float).eps and result.status == "stagnated" and error < 1e-12
        assert (result.converged or unreachable) and error <= 1e-5 * max(1, initial), seed
