import numpy as np
import pytest
import scipy.sparse

import iskrylov
from benchmarks.common import peak_memory
from iskrylov import registry, toolkit
from iskrylov.problems.spectral import geometric
from iskrylov.solvers.auto.facts import Facts
from iskrylov.solvers.auto.plan import plan
from iskrylov.solvers.auto.stage import Factorization
from iskrylov.solvers.auto.table import FACTORIZATIONS
from tests.support import categories, error, system, wide


def solved(name, **options):
    A = registry.problems.get(name)(np.random.default_rng(0), **options).A
    x = A.T @ np.random.default_rng(1).standard_normal(A.shape[0])
    result = iskrylov.solve(A, A @ x, rtol=1e-12, rng=0)
    assert result.converged and result.stages[-1].startswith(tuple(registry.solvers.names()))
    return result, error(result.x, x)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("coherent", {"m": 5000, "n": 100, "rare": 20}),
        ("scaled-rows", {"m": 200, "n": 300, "spread": 1e3}),
        ("geometric", {"m": 600, "n": 200, "rank": 150, "kappa": 1e6}),
        ("clustered", {"m": 200, "n": 600, "kappa": 1e6}),
        ("sparse-random", {"m": 9000, "n": 5000}),
        ("tomography", {"size": 16, "angles": 8}),
    ],
)
def test_hard_families_get_the_solution_of_least_norm(name, options):
    assert solved(name, **options)[1] < 1e-5


def test_a_tall_dense_system_is_solved_from_a_sample():
    result, _ = solved("synthetic", m=20_000, n=100)
    assert result.method == "normal-equations" and "sample" in result.stages[0] and result.passes < 1.1


def test_a_tall_sparse_system_is_swept():
    result, _ = solved("sparse-random", m=200_000, n=500)
    assert (result.method, result.options["sketch"]) == ("is-krylov", "sweep") and result.passes < 2


def test_sweeps_go_on_until_they_have_met_a_rare_row():
    A = registry.problems.get("sparse-random")(np.random.default_rng(0), m=100_000, n=200).A.tolil()
    A.resize(100_000, 201)
    A[54_321, 200] = 1
    A = A.tocsr()
    for seed in range(5):
        result = iskrylov.solve(A, A @ np.ones(201), rng=seed)
        assert result.converged and len(result.stages) == 1 and result.passes < 7


@pytest.mark.parametrize("dtype", wide(["float64", "complex128", "float32"], ["float64"]))
@pytest.mark.parametrize("call", [iskrylov.solve, iskrylov.lstsq])
def test_gmres_is_run_only_where_diagonal_dominance_makes_the_solution_unique(call, dtype, rng):
    n = 8000
    links = scipy.sparse.random_array((n, n), density=8 / n, rng=rng) + scipy.sparse.eye_array(n, k=1 - n)
    walk = scipy.sparse.csr_array(links + scipy.sparse.eye_array(n, k=1))
    walk, x = walk / walk.sum(axis=1)[:, None], rng.standard_normal(n).astype(dtype)
    for transposed in False, True:
        A = (scipy.sparse.eye_array(n) - 0.9 * (walk.T if transposed else walk)).astype(dtype)
        result = call(A, A @ x, rng=0)
        assert result.converged and result.method == "sgmres"
        assert error(result.x, x) < (1e-3 if dtype == "float32" else 1e-6)
    singular = (scipy.sparse.eye_array(n) - walk).astype(dtype)
    result = call(singular, singular @ x, rng=0)
    assert "sgmres" not in result.stages and error(result.x, x - x.mean()) < 1e-2


def test_lsqr_goes_first_where_it_ends_at_once(rng):
    identity, (first, second) = scipy.sparse.eye_array(100, format="csr"), np.triu_indices(100, 1)
    nearly_diagonal = scipy.sparse.eye_array(8000) + 0.003 * scipy.sparse.random_array(
        (8000, 8000), density=1e-3, rng=rng
    )
    for A in identity[first] - identity[second], nearly_diagonal:
        assert iskrylov.solve(A, A @ rng.standard_normal(A.shape[1]), rtol=1e-10).stages == ("lsqr-compiled",)


def test_a_new_stage_needs_only_a_row_in_the_table(monkeypatch):
    def run(task, stage):
        yield toolkit.notes.Choice(stage="svd", method="svd")
        yield iskrylov.Step(np.linalg.lstsq(task.A, task.b)[0], idle=True)

    A, b, x = system(300, 250)
    for nanoseconds, is_chosen in ((1e3, True), (1e12, False)):
        row = Factorization(run, lambda facts, time=nanoseconds: time, role="fast")
        monkeypatch.setitem(FACTORIZATIONS, "svd", row)
        result = iskrylov.solve(A, b)
        assert result.converged and error(result.x, x) < 1e-10
        assert (result.method == "svd") is is_chosen


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("shape", [(12, 5), (5, 12)])
def test_a_tiny_system_skips_the_pivoting_only_if_it_is_well_conditioned(shape, dtype, rng):
    for kappa, rank, is_skipped in (4, 5, True), (1e4, 5, False), (4, 3, False):
        A = geometric(rng, m=shape[0], n=shape[1], rank=rank, kappa=kappa).A.astype(dtype)
        if dtype == "complex128":
            A *= np.exp(1j * rng.random(shape[1]))
        b = rng.standard_normal(shape[0])
        x0 = rng.standard_normal(shape[1])
        matrix = toolkit.as_matrix(A)
        result = iskrylov.lstsq(matrix, b, x0)
        pivoted = iskrylov.lstsq(A, b, x0, method="qr")
        assert ("qr" not in matrix.cache) is is_skipped
        assert result.converged and error(result.x, pivoted.x) < 2e-15


def test_small_rows_are_not_scaled_if_they_add_nothing_and_are_if_they_do(rng):
    n = 1500
    small_rows = 1e-7 * scipy.sparse.random_array((n, n), density=0.01, rng=rng)
    x = rng.standard_normal(n)
    large_rows = scipy.sparse.eye_array(n, format="csr")
    A = scipy.sparse.vstack([large_rows, small_rows])
    result = iskrylov.solve(A, A @ x, rtol=1e-6)
    assert result.stages == ("lsqr-compiled",) and error(result.x, x) < 1e-6

    sums_of_pairs = scipy.sparse.kron(large_rows[: n // 2, : n // 2], [[1.0, 1.0]])
    A = scipy.sparse.vstack([sums_of_pairs, small_rows])
    result = iskrylov.solve(A, A @ x, rtol=1e-6)
    assert result.stages[:2] == ("lsqr-compiled", "scaled rows")
    assert result.converged and error(result.x, x) < 1e-4


def test_x_true_has_no_say():
    A, b, x = system(700, 600)
    blind, told = iskrylov.solve(A, b, rng=0), iskrylov.solve(A, b, x_true=-x, rng=0)
    assert np.array_equal(blind.x, told.x)


def test_a_tall_matrix_is_not_copied():
    A, b, _ = system(40_000, 100)
    iskrylov.solve(A, b, rng=0)
    _, peak = peak_memory(lambda: iskrylov.solve(A, b, rng=0))
    assert peak < A.nbytes / 4


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["auto", "normal-equations"])
def test_least_squares_of_deficient_rank_meets_a_tolerance_near_rounding(method, seed):
    rng = np.random.default_rng(seed)
    A = categories(rng, 10000)
    b = rng.standard_normal(len(A))
    result = iskrylov.lstsq(scipy.sparse.csr_array(A), b, method=method, rtol=1e-15, rng=0)
    assert result.converged and result.method == "normal-equations"
    assert error(result.x, np.linalg.pinv(A, 1e-10) @ b) < 1e-11


@pytest.mark.parametrize(
    ("facts", "methods"),
    [
        (Facts(30, 20, 600, small=True, to_rounding=True), ["tiny qr", "qr"]),
        (Facts(90, 50, 4500, small=True, to_rounding=True), ["qr"]),
        (Facts(100_000, 1000, 1e8), ["sample", "is-krylov"]),
        (Facts(50, 8000, 4e5, consistent=False, damped=True), ["normal-equations"]),
        (Facts(50_000, 500, 4e5, sparse=True, products=3e6), ["is-krylov"]),
        (Facts(40_000, 80_000, 159_200, "memory", True, products=3e5, has_qr=False), ["cgmn", "ordering"]),
        (Facts(9000, 6000, 5e4, sparse=True, consistent=False, imbalances=(1, 9), products=3e5), ["scaled columns"]),
        (Facts(10**5, 10**5, 1e6, "operator", has_qr=False), ["lsqr-compiled"]),
        (Facts(6000, 1200, 7.2e6, factored={"normal-equations"}), ["normal-equations"]),
    ],
)
def test_the_plan_begins_as_the_manual_says_and_ends_with_a_method_that_always_applies(facts, methods):
    planned = [stage.method for stage in plan(facts)]
    assert planned[: len(methods)] == methods and planned[-1] in ("qr", "lsqr-compiled")


def test_lsqr_on_a_regular_matrix_is_soon_left_for_a_cheap_factor(rng):
    blocks = [[[1, near_one], [near_one, 1]] for near_one in 1 - np.geomspace(1e-3, 0.5, 10_000)]
    A = scipy.sparse.block_diag(blocks, "csr")
    result = iskrylov.solve(A, A @ rng.standard_normal(20_000), rtol=1e-10, rng=0)
    assert result.converged
    assert result.stages == ("lsqr-compiled", "sparse-cholesky")
    assert result.iterations < 100
