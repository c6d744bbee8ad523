"""`amg-cg`, least squares on a graph, and when `auto` turns to multigrid or goes straight to a factor."""

import numpy as np
import pytest
import scipy.sparse

import iskrylov
from asv_benchmarks.sparse_corpus import system
from iskrylov import toolkit
from iskrylov.problems.definite import poisson
from iskrylov.solvers.auto import rates
from iskrylov.solvers.auto.table import FACTORIZATIONS
from iskrylov.solvers.multigrid.hierarchy import Hierarchy
from tests.support import error, grid


def solve(A, b, **options):
    return iskrylov.solve(A, b, objective="positive-definite", **{"rtol": 1e-8, **options})


def incidence(rng, is_grounded):
    """Of a weighted graph with many components, and some nodes that have no edge."""
    edges = grid(20).tocsr()[rng.random(760) < 0.6]
    if is_grounded:
        edges = scipy.sparse.vstack([edges, scipy.sparse.eye_array(400, format="csr")[::70]])
    return scipy.sparse.csr_array(edges * 10 ** rng.uniform(-1, 1, (edges.shape[0], 1)))


@pytest.fixture
def dear_factors(monkeypatch):
    """As on a mesh of millions of points."""
    monkeypatch.setattr(rates, "SUPERNODAL_ENTRY", 1e4)
    monkeypatch.setattr(rates, "CALL", 0.0)


@pytest.mark.parametrize(("dimensions", "sizes"), [(2, [30, 240]), (3, [10, 30])])
def test_the_iterations_do_not_grow_with_the_mesh(dimensions, sizes, rng):
    for size in sizes:
        A = poisson(rng, size=size, dimensions=dimensions).A
        result = solve(A, rng.standard_normal(A.shape[0]), method="amg-cg")
        assert result.converged and result.iterations <= 9


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_cycle_is_hermitian_and_definite_even_if_a_is_singular(dtype, rng):
    edges = incidence(rng, is_grounded=False)
    if dtype is complex:
        edges = edges * np.exp(0.3j * rng.random(400))
    hierarchy = Hierarchy(toolkit.as_matrix(edges.conj().T @ edges))
    M = np.array([hierarchy.cycle(column) for column in np.eye(400)]).T
    assert abs(M - M.conj().T).max() < 1e-10 * abs(M).max()
    eigenvalues = np.linalg.eigvalsh(M)
    assert 0 < eigenvalues[-1] < 1e8 * eigenvalues[0]


def test_levels_that_fill_in_are_given_up(rng):
    _, A, b, _ = system("social graph", 4000)
    hierarchy = Hierarchy(toolkit.as_matrix(A))
    assert hierarchy.cycle_flops < 80 * A.nnz
    assert solve(A, b, method="amg-cg").converged


def test_it_leaves_numpys_global_generator_alone_and_repeats_itself(rng):
    _, A, b, _ = system("rough diffusion, 2D", 50)
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (solve(A, b, method="amg-cg") for _ in range(2))
    assert first.converged and np.array_equal(first.x, second.x)
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


@pytest.mark.parametrize("dtype", ["float64", "complex128", "float32"])
@pytest.mark.parametrize("damp", [0, 1e-9, 0.5])
@pytest.mark.parametrize("is_grounded", [False, True])
@pytest.mark.parametrize("is_wide", [False, True])
def test_least_squares_on_a_graph_gives_the_nearest_minimiser(is_wide, is_grounded, damp, dtype, rng):
    A = incidence(rng, is_grounded).astype(dtype)
    A = A.T if is_wide else A
    b = rng.standard_normal(A.shape[0]).astype(dtype)
    if dtype == "complex128":
        b += 1j * rng.standard_normal(len(b))
    x0 = rng.standard_normal(A.shape[1]).astype(dtype)
    dense = A.toarray().astype(complex)
    U, sigma, adjoint = np.linalg.svd(dense, full_matrices=False)
    filtered = np.divide(sigma, sigma**2 + damp**2, np.zeros(len(sigma)), where=sigma > 1e-10)
    truth = x0 + adjoint.conj().T @ (filtered * (U.conj().T @ (b - dense @ x0)))
    result = iskrylov.lstsq(A, b, x0, damp=damp, method="amg-cg", rtol=1e-6 if dtype == "float32" else 1e-12)
    assert result.converged
    assert error(result.x, truth) < (1e-3 if dtype == "float32" else 1e-8)


def test_a_flow_that_cannot_balance_is_called_inconsistent(rng):
    A = grid(30).T
    b = rng.standard_normal(900)
    assert iskrylov.solve(A, b - b.mean(), method="amg-cg").converged
    result = iskrylov.solve(A, b + 1, method="amg-cg")
    assert result.status == "inconsistent"
    assert error(A @ result.x, b - b.mean()) < 1e-9


def test_on_a_graph_it_stops_as_any_method_does(rng):
    A = incidence(rng, is_grounded=False)
    x = A.T @ rng.standard_normal(A.shape[0])
    too_much = iskrylov.solve(A, A @ x, method="amg-cg", rtol=0)
    assert too_much.status == "stagnated" and error(too_much.x, x) < 1e-12
    cut_short = iskrylov.solve(A, A @ x, method="amg-cg", maxiter=2)
    assert cut_short.status == "max-iterations" and cut_short.iterations == 2 and error(cut_short.x, x) < 0.5
    columns = iskrylov.solve(1e-100 * A, np.c_[A @ x, 2 * (A @ x)], method="amg-cg", rtol=1e-12)
    assert columns.converged and error(1e-100 * columns.x, np.c_[x, 2 * x]) < 1e-9


def test_any_other_least_squares_problem_is_refused_with_the_reason():
    with pytest.raises(iskrylov.NotApplicable, match="Laplacian of a graph"):
        iskrylov.lstsq(abs(grid(10)), np.ones(180), method="amg-cg")


def test_auto_takes_multigrid_for_rough_coefficients_though_it_has_scaled_them(dear_factors):
    _, A, b, _ = system("rough diffusion, 3D", 24)
    result = solve(A, b)
    assert result.converged and result.stages == ("scaled rows and columns", "cg", "amg-cg")
    assert result.iterations < 100


def test_auto_takes_multigrid_for_a_surface_from_its_slopes(dear_factors):
    _, A, b, _ = system("surface", 300)
    result = iskrylov.lstsq(A, b, rtol=1e-10)
    assert result.converged and result.stages[0] == "Laplacian" and result.method == "amg-cg"
    assert error(result.x, iskrylov.lstsq(A, b, method="sparse-cholesky").x) < 1e-8


def test_auto_soon_leaves_multigrid_where_it_fails(monkeypatch, rng):
    """Units that differ a little hide the constant vector, on which the interpolation relies."""
    monkeypatch.setitem(FACTORIZATIONS, "amg-cg", FACTORIZATIONS["amg-cg"]._replace(estimated_time=lambda facts: 1.0))
    units = scipy.sparse.diags_array(10 ** rng.uniform(-1, 1, 200**2))
    A = units @ poisson(rng, size=200).A @ units
    b = rng.standard_normal(200**2)
    result = solve(A, b)
    assert result.converged and result.stages[0] == "amg-cg" and result.method == "cholesky"
    assert result.iterations < solve(A, b, method="amg-cg").iterations / 2


@pytest.mark.parametrize("label", ["plate", "elasticity, 2D", "social graph"])
def test_auto_does_not_try_multigrid_on_other_kinds(label, dear_factors):
    _, A, b, _ = system(label, 20_000 if label == "social graph" else 60)
    result = solve(A, b)
    assert result.converged and "amg-cg" not in result.stages


@pytest.mark.parametrize(("label", "size"), [("blur, 1D", 20_000), ("strip", 500), ("Poisson, 2D", 300)])
def test_auto_does_not_iterate_where_a_factor_is_cheap(label, size):
    _, A, b, damp = system(label, size)
    result = solve(A, b, rtol=1e-6) if damp is None else iskrylov.lstsq(A, b, damp=damp, rtol=1e-8)
    assert result.converged and result.stages in [("cholesky",), ("sparse-cholesky",)]
