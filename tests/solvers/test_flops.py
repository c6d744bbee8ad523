"""Each built-in's flops are within a quarter of a count from its method's formulas.

A has m rows, n columns and z stored entries. A run makes k iterations, with blocks of q rows and a window of ℓ − 1.
"""

import math

import numpy as np
import pyamg
import pytest
import scipy.sparse
import scipy.sparse.linalg

import iskrylov
from iskrylov import Step, registry
from tests.support import laplacian, system, wide

M = 900
N = 300
Q = 30
MEMORY = 20
ALLOWED_GAP = 0.25
"""As a share of the count from the formulas."""


def tall(storage):
    """It is badly enough conditioned for every run here to use all its iterations."""
    A, _, x = system(M, N, kappa=1e4)
    if storage == "csr":
        kept = np.random.default_rng(1).random(A.shape) < 0.2
        A = scipy.sparse.csr_array(A * kept * np.geomspace(1, 1e-3, N))
    return A, A @ x


def definite(n=N):
    A, _, x = system(n, n, kappa=1e3)
    return A.T @ A, A.T @ (A @ x)


def flops_of(method, A, b, iterations, call=iskrylov.solve, **options):
    result = call(A, b, method=method, maxiter=iterations, rtol=0, rng=0, **options)
    assert result.iterations == iterations
    return result.flops


def assert_near(counted, from_formulas):
    assert counted == pytest.approx(from_formulas, rel=ALLOWED_GAP)


def row(z):
    """The entries of one row."""
    return z / M


def block_step(z, q, memory):
    """The residuals and the direction; ‖d‖² and the move; and an inner product and an update for each stored vector."""
    return 4 * q * row(z) + 4 * N + 4 * (memory - 1) * N


def householder(m, n):
    return 2 * m * n**2 - 2 * n**3 / 3


WINDOWED = {"block_size": Q, "memory": MEMORY}
UNGUARDED = WINDOWED | {"safeguard": False}
LSQR_VECTORS = 3 * M + 7 * N
# For each method, its options, the iterations to make, and the flops of one of them with its share of any set-up.
ITERATIONS = {
    "rk": ({}, 3000, lambda z, k: 4 * row(z)),
    "kaczmarz": ({}, 3000, lambda z, k: 4 * row(z)),
    "rabk": ({"block_size": Q}, 300, lambda z, k: block_step(z, Q, 1)),
    "scgp": ({"block_size": Q}, 300, lambda z, k: block_step(z, Q, 2)),
    "is-krylov": (WINDOWED, 300, lambda z, k: block_step(z, Q, MEMORY)),
    "rim-as": (WINDOWED, 300, lambda z, k: block_step(z, Q, MEMORY) + MEMORY * N),
    "rim-as-direct": (UNGUARDED, 100, lambda z, k: block_step(z, Q, MEMORY) + (MEMORY - 1) ** 2 * N),
    "cgne": ({}, 50, lambda z, k: block_step(z, M, 2)),
    "gearhart-koshy": ({"memory": 5}, 20, lambda z, k: block_step(z, M, 5)),
    "block-kaczmarz": ({"block_size": Q}, 300, lambda z, k: 4 * Q * row(z) + 2 * Q**2 + Q * z / k),
    "skm": ({"sample_size": Q}, 300, lambda z, k: (2 * Q + 4) * row(z)),
    "fdbk": ({}, 20, lambda z, k: 2 * z + 3 * M),
    "cimmino": ({"relaxation": 1.0}, 50, lambda z, k: 4 * z),
    "sart": ({"relaxation": 1.0}, 50, lambda z, k: 4 * z),
    "cav": ({"relaxation": 1.0}, 50, lambda z, k: 4 * z),
    "drop": ({"relaxation": 1.0}, 50, lambda z, k: 4 * z),
    "os-sart": ({"block_size": Q}, 600, lambda z, k: 4 * Q * row(z) + 2 * N),
    "projected-lbfgs": ({"bounds": (-1e3, 1e3)}, 50, lambda z, k: 4 * z + 6 * M + 95 * N),
    "cgmn": ({}, 20, lambda z, k: 8 * z),
    "cgls": ({}, 50, lambda z, k: 4 * z + 4 * M + 6 * N),
    "lsqr": ({}, 50, lambda z, k: 4 * z + LSQR_VECTORS),
    "lsmr": ({}, 50, lambda z, k: 4 * z + LSQR_VECTORS),
    "lsqr-compiled": ({}, 50, lambda z, k: 4 * z + LSQR_VECTORS),
    "lsqr-scaled": ({}, 10, lambda z, k: 4 * z + LSQR_VECTORS),
    "rcd": ({}, 3000, lambda z, k: 4 * z / N),
    "rek": ({}, 3000, lambda z, k: 4 * z / N + 4 * row(z)),
    "reabk": ({"block_size": 10}, 1000, lambda z, k: 10 * (4 * z / N + 4 * row(z)) + 2 * 10 * z / k),
    "reblock": ({"block_size": Q, "average": False}, 300, lambda z, k: (Q + 4) * Q * row(z) + Q**3 / 3),
    "tail-averaged-rk": ({}, 3000, lambda z, k: 6 * row(z)),
    "accelerated-rk": ({"least_eigenvalue": 0.0}, 3000, lambda z, k: 6 * row(z) + 2 * N),
}


@pytest.mark.parametrize("storage", wide(["dense", "csr"], plain=["dense"]))
@pytest.mark.parametrize("method", wide(ITERATIONS, plain=["is-krylov", "rk", "lsqr", "cgls"]))
def test_an_iteration(method, storage):
    options, k, one_iteration = ITERATIONS[method]
    A, b = tall(storage)
    z = A.nnz if storage == "csr" else A.size
    assert_near(flops_of(method, A, b, k, **options), k * one_iteration(z, k))


@pytest.mark.full
@pytest.mark.parametrize("method", ["motzkin", "grk"])
def test_a_rule_that_reads_the_whole_residual_pays_for_the_gram_matrix(method):
    A, b = tall("dense")
    k = 20_000
    assert_near(flops_of(method, A, b, k), M**2 * N + k * (4 * N + 5 * M))


@pytest.mark.full
def test_the_quantile_rule_pays_for_its_samples():
    """Three draws in ten are turned down, and a sample is left unread once its outcome is known."""
    n = 30
    A, b, _ = system(3000, n, kappa=1e4)
    assert_near(flops_of("quantile-rk", A, b, 300, sample_size=100, quantile=0.7), 300 * 100 * 2 * n)


PADDED = 2 ** math.ceil(math.log2(M))
# Beyond a step with no rows: the residuals that are needed, S and Sᴴ, and the product with Aᴴ.
SKETCHING = {
    "uniform": 4 * Q * N,
    "countsketch": 4 * Q * N,
    "sweep": 4 * Q * N,
    "gaussian": 4 * M * N + 4 * M * Q,
    "sparse-sign": 4 * M * N + 4 * M,
    "srht": 4 * M * N + 2 * PADDED * math.log2(PADDED),
}


@pytest.mark.full
@pytest.mark.parametrize("sketch", SKETCHING)
def test_a_sketch(sketch):
    A, b = tall("dense")
    counted = flops_of("is-krylov", A, b, 100, sketch=sketch, **WINDOWED)
    assert_near(counted, 100 * (SKETCHING[sketch] + block_step(A.size, 0, MEMORY)))


@pytest.mark.full
def test_the_loop_on_columns():
    A, b = tall("dense")
    counted = flops_of("rcd-krylov", A, b, 100, iskrylov.lstsq, **WINDOWED)
    assert_near(counted, 100 * (4 * Q * M + 4 * M + (MEMORY - 1) * (4 * M + 2 * N)))


FACTORIZATIONS = {
    "qr": householder(M, N),
    "lsqminnorm": householder(M, N),
    "pinv": 6 * M * N**2 + 20 * N**3 + 2 * M * N**2,
    "normal-equations": M * N**2 + N**3 / 3,
    "sparse-cholesky": 2 * M * N**2 + N**3 / 3,  # A sparse product makes both triangles.
}


@pytest.mark.parametrize("method", wide(FACTORIZATIONS, plain=["qr", "normal-equations"]))
def test_a_factorization(method):
    A, b, _ = system(M, N)
    assert_near(iskrylov.lstsq(A, b, method=method).flops, FACTORIZATIONS[method])


@pytest.mark.full
@pytest.mark.parametrize(("method", "oversampling"), [("sketch-precondition", 4), ("iterative-sketching", 8)])
def test_sketching_and_factoring_before_iterating(method, oversampling):
    m = 6000
    n = 100
    A, b, _ = system(m, n, kappa=1e4)
    noisy = b + np.cos(np.arange(m))
    set_up = 2 * 8 * A.size + householder(oversampling * n, n)
    assert_near(flops_of(method, A, noisy, 10, iskrylov.lstsq), set_up + 10 * (4 * A.size + 4 * n**2))


def test_dense_cholesky_costs_a_third_of_n_cubed_and_only_once():
    A, b = definite()
    prepared = iskrylov.prepare(A, method="cholesky", objective="positive-definite")
    assert_near(prepared.solve(b).flops, N**3 / 3)
    assert prepared.solve(2 * b).flops < N**3 / 30


@pytest.mark.full
@pytest.mark.parametrize("is_a_band", [False, True])
def test_sparse_cholesky_costs_what_its_dense_blocks_or_its_band_would(is_a_band, monkeypatch):
    if not is_a_band:
        monkeypatch.setattr("iskrylov.cholesky.sparse_factor.is_narrow", lambda *arguments: False)
    size = 150
    count = 100
    A, b = definite(size)
    blocks = scipy.sparse.block_diag([A] * count, "csr")
    result = iskrylov.solve(blocks, np.tile(b, count), method="cholesky", objective="positive-definite")
    flops_of_a_block = size**3 if is_a_band else size**3 / 3  # A band takes in the zeros between the blocks.
    assert_near(result.flops, count * (flops_of_a_block + 6 * size**2))


RANK = 100
CG = 2 * N**2 + 10 * N
# The flops of the set-up, and of an iteration.
DEFINITE = {
    "cg": ({}, 0, CG),
    "pivoted-cholesky-cg": ({"rank": RANK}, 2 * N * RANK**2 + RANK**3 / 3, CG + 4 * N * RANK),
    "nystrom-cg": ({"rank": RANK}, 2 * N**2 * RANK + 13 * N * RANK**2 + 19 * RANK**3, CG + 4 * N * RANK),
    "is-krylov": (WINDOWED, 0, 4 * Q * N + 4 * MEMORY * N),
}


@pytest.mark.parametrize("method", wide(DEFINITE, plain=["cg"]))
def test_a_method_for_definite_systems(method):
    options, set_up, one_iteration = DEFINITE[method]
    A, b = definite()
    assert_near(flops_of(method, A, b, 40, objective="positive-definite", **options), set_up + 40 * one_iteration)


@pytest.mark.full
@pytest.mark.parametrize("method", ["kaczmarz++", "cd++"])
def test_the_methods_that_mix_and_keep_the_factors_of_their_blocks(method):
    """Late in a run nearly every block has been met before, so an iteration is the block's products and a solve."""
    n = 256
    A, b = definite(n)
    options = {"block_size": Q, "objective": "positive-definite" if method == "cd++" else None}
    late = flops_of(method, A, b, 6000, **options) - flops_of(method, A, b, 5000, **options)
    products = 2 if method == "cd++" else 4
    assert_near(late, 1000 * (products * Q * n + 2 * Q**2 + 5 * n))


RESTART = 50
EMBEDDING = 4 * RESTART
ARNOLDI = {
    "gmres": 2 * RESTART,
    "sgmres": 8 * 4 + 2 * 8,
    "rgmres": RESTART + 4 * 8,
}


@pytest.mark.full
@pytest.mark.parametrize("method", ARNOLDI)
def test_arnoldi_s_vectors(method):
    """The table has the flops of an iteration for each unknown, besides those of the product."""
    A = laplacian(100)
    n = A.shape[0]
    counted = flops_of(method, A, np.cos(np.arange(n) ** 2), RESTART, restart=RESTART)
    assert_near(counted, RESTART * (2 * A.nnz + ARNOLDI[method] * n))


@pytest.mark.full
def test_auto_pays_for_what_it_runs():
    A, b, _ = system(M, N, kappa=1e4)
    result = iskrylov.lstsq(A, b)
    factoring = FACTORIZATIONS["normal-equations"]
    assert factoring < result.flops < factoring + 2 * result.passes * 2 * A.size


def test_a_cycle_of_multigrid_takes_three_products_on_each_level_and_two_between_them():
    A = laplacian(40)
    options = {"CF": ("RS", {"second_pass": True}), "interpolation": "direct", "max_coarse": 64}
    *levels, coarsest = pyamg.ruge_stuben_solver(A, **options).levels
    cycle = sum(6 * level.A.nnz + 4 * level.P.nnz for level in levels) + 2 * coarsest.A.shape[0] ** 2
    few, more = (flops_of("amg-cg", A, np.ones(1600), count, objective="positive-definite") for count in (2, 6))
    assert_near(more - few, 4 * (cycle + 2 * A.nnz + 10 * 1600))


def test_every_built_in_is_counted_above():
    others = ["motzkin", "grk", "quantile-rk", "rcd-krylov", "sketch-precondition", "iterative-sketching"]
    others += ["cholesky", "kaczmarz++", "cd++", "auto", "amg-cg"]
    counted = {*ITERATIONS, *FACTORIZATIONS, *DEFINITE, *ARNOLDI, *others}
    # SuiteSparseQR does not tell its flops.
    assert {*registry.solvers.names()} - counted == {"sparse-qr"}


def test_a_step_that_gives_no_flops_pays_two_for_each_entry_that_it_read():
    def solver(task):
        yield Step(task.x0, passes=3)
        yield Step(task.x0, passes=1, flops=7)

    A, b = tall("csr")
    result = iskrylov.solve(A, b, method=solver, maxiter=2)
    assert result.flops == pytest.approx((result.passes - 1) * 2 * A.nnz + 7, rel=1e-12)


def test_an_operator_s_flops_are_not_known():
    A, b = tall("dense")
    assert math.isnan(iskrylov.lstsq(scipy.sparse.linalg.aslinearoperator(A), b, method="lsqr", maxiter=5).flops)
