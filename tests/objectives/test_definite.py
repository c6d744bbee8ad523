"""The objective `positive-definite`."""

import math

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg as sla

import iskrylov
from benchmarks.branches import forced
from iskrylov import registry
from iskrylov.cholesky.hermitian import Size
from iskrylov.problems.definite import kernel, poisson
from iskrylov.solvers.auto.facts import Facts, Kind
from iskrylov.solvers.auto.plan import plan
from iskrylov.solvers.auto.stages import cholesky
from iskrylov.solvers.definite.ridge import estimate_ridge
from iskrylov.toolkit import as_matrix
from tests.support import error, grid, laplacian, wide

METHODS = ["auto", "cg", "cholesky", "pivoted-cholesky-cg", "cd++", "is-krylov", "rk", "gearhart-koshy", "cgne"]
METHODS += ["amg-cg"]
FORMS = wide([(float, np.array), (complex, scipy.sparse.csr_array)], [(float, np.array)])


def with_spectrum(values, dtype=float, seed=0):
    rng, n = np.random.default_rng(seed), len(values)
    Q = np.linalg.qr(rng.standard_normal((n, n)) + (1j * rng.standard_normal((n, n)) if dtype is complex else 0)).Q
    A, x = Q * values @ Q.conj().T, rng.standard_normal(n)
    return A, A @ x, x


def solve(A, b, **options):
    return iskrylov.solve(A, b, objective="positive-definite", **{"rtol": 1e-10, "rng": 0, **options})


@pytest.mark.parametrize(("dtype", "storage"), FORMS)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_solves_it_from_any_start_and_in_any_units(method, dtype, storage):
    A, b, x = with_spectrum(np.geomspace(1, 30, 150), dtype)
    for unit, x0 in (1, None), (1e-140, x + 1):
        result = solve(storage(unit * A), unit * b, x0=x0, method=method)
        assert result.converged and error(result.x, x) < 1e-8


@pytest.mark.parametrize("sketch", wide(registry.sketches.names(), ["uniform", "sweep", "block-projection"]))
@pytest.mark.parametrize("memory", [1, 5, math.inf])
def test_with_every_sketch_the_error_falls_in_the_norm_of_a(sketch, memory):
    (A, b, x), seen = with_spectrum(np.geomspace(1, 10, 40)), []
    result = solve(A, b, method="is-krylov", sketch=sketch, memory=memory, callback=seen.append, rtol=1e-7)
    energies = [(one - x) @ A @ (one - x) for one in seen]
    assert result.converged and (np.diff(energies) <= 1e-9 * np.array(energies[:-1])).all()


@pytest.mark.parametrize(("dtype", "storage"), FORMS)
@pytest.mark.parametrize("method", METHODS)
def test_a_consistent_semidefinite_system_is_solved_and_any_other_is_called_inconsistent(method, dtype, storage):
    A, b, x = with_spectrum(np.r_[np.geomspace(1, 10, 100), np.zeros(40)], dtype)
    A, b, x = np.pad(A, (0, 1)), np.r_[b, 0], np.r_[x, 0]
    result = solve(storage(A), b, method=method)
    assert result.converged and error(A @ result.x, b) < 1e-10 and np.linalg.norm(result.x) < 10 * np.linalg.norm(x)
    assert solve(storage(A), b + x, method=method).status == "inconsistent"


@pytest.mark.parametrize("least", [-0.3, -200])
@pytest.mark.parametrize("method", METHODS)
def test_an_indefinite_matrix_ends_with_a_message_that_says_so(method, least):
    A, b, _ = with_spectrum(np.r_[least, np.geomspace(1, 10, 59)])
    result = solve(A, b, method=method)
    assert result.status == "stagnated" and "indefinite" in result.message
    assert all("indefinite" in solve(A, [1, -2], method=method).message for A in (-np.eye(2), 1 - np.eye(2)))


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, sla.aslinearoperator])
def test_a_matrix_that_is_not_hermitian_is_refused(form):
    A, b, _ = with_spectrum(np.geomspace(1, 10, 30), complex)
    nudged = A.copy()
    nudged[3, 7] += 1e-6
    for given in nudged, A @ A.T, A[:, :-1]:
        with pytest.raises(iskrylov.NotApplicable, match="Hermitian"):
            solve(form(given), b)


def test_cg_takes_scipys_steps_and_left_as_its_preconditioner(rng):
    A = poisson(rng, size=20).A + scipy.sparse.diags_array(np.geomspace(1, 1e4, 400))
    b, jacobi = rng.standard_normal(400), scipy.sparse.diags_array(1 / A.diagonal())
    for method, left in ("cg", None), ("cg", jacobi), ("auto", sla.aslinearoperator(jacobi)):
        theirs = sla.cg(A, b, M=left, maxiter=5, rtol=0)[0]
        seen = []
        assert solve(A, b, method=method, left=left, callback=seen.append).converged and error(seen[4], theirs) < 1e-12
    assert "preconditioner" in solve(A, b, method="cg", left=-jacobi).message
    assert solve(sla.LinearOperator(A.shape, A.dot, dtype=float), b).converged
    with pytest.raises(iskrylov.NotApplicable, match="cg takes left"):
        solve(A, b, method="is-krylov", left=jacobi)


def test_a_run_stops_at_the_first_iteration_whose_error_in_the_norm_of_a_is_low():
    (A, b, x), seen = with_spectrum(np.geomspace(1, 100, 60)), []
    for method in "cg", "is-krylov":
        seen.clear()
        solve(A, b, method=method, callback=seen.append)
        first = next(k for k, one in enumerate(seen, 1) if (one - x) @ A @ (one - x) < 1e-8 * (x @ b))
        assert solve(A, b, method=method, x_true=x, rse=1e-8).iterations == first


def test_pivoting_spares_most_of_the_iterations_on_a_kernel(rng):
    A, b = kernel(rng, n=800, dimensions=3, ridge=1e-3).A, rng.standard_normal(800)
    plain, pivoted = (solve(A, b, method=method) for method in ("cg", "pivoted-cholesky-cg"))
    assert pivoted.converged and pivoted.iterations < plain.iterations / 4


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_ridge_that_is_not_given_is_found(dtype, rng):
    A = kernel(rng, n=1200, dimensions=2, ridge=2e-4).A
    if dtype is complex:
        phases = np.exp(1j * rng.random(1200))
        A = phases[:, None] * A * phases.conj()
    assert estimate_ridge(as_matrix(A))[0] == pytest.approx(2e-4, rel=2e-3)
    told, untold = (
        solve(A, np.cos(np.arange(1200.0) ** 2), method="pivoted-cholesky-cg", rank=200, ridge=ridge, rtol=1e-6)
        for ridge in (2e-4, None)
    )
    assert untold.converged and untold.iterations <= told.iterations + 4


def test_a_ridge_that_only_a_part_of_a_has_is_not_trusted(rng):
    A = kernel(rng, n=1200, dimensions=2, ridge=1e-6).A
    is_crowded = A[np.argmax(np.square(A).sum(axis=1))] > 0.8
    A[np.diag_indices(1200)] += 0.1 * is_crowded
    assert estimate_ridge(as_matrix(A))[0] > 0.09
    assert estimate_ridge(as_matrix(with_spectrum(np.geomspace(1, 1e6, 400))[0]))[0] is None
    assert solve(A, A @ rng.standard_normal(1200), method="pivoted-cholesky-cg").converged


@pytest.mark.full
@pytest.mark.parametrize("method", ["rk", "rabk", "gearhart-koshy", "cholesky"])
def test_steps_on_a_few_entries_solve_it(method, rng):
    A, x = (poisson(rng, size=24).A + scipy.sparse.eye_array(576)).astype(complex), rng.standard_normal(576)
    assert error(solve(A, A @ x, method=method).x, x) < 1e-8


def test_auto_plans_by_the_price_of_a_factor():
    def methods(n, entries, **more):
        return [stage.method for stage in plan(Facts(n, n, entries, kind=Kind.DEFINITE, **more))]

    assert methods(2000, 4e6)[0] == methods(12_000, 1.44e8, solves=50)[0] == "cholesky"
    assert methods(12_000, 1.44e8)[:2] == ["pivoted-cholesky-cg", "cholesky"]
    assert methods(10**5, 5e5, sparse=True)[:2] == ["cg", "band of A"]
    assert methods(10**5, 5e5, sparse=True, bandwidth=320)[:2] == ["cg", "ordering of A"]
    assert methods(10**5, 5e5, sparse=True, bandwidth=320, least_condition=1e4)[0] == "ordering of A"
    assert methods(10**6, 7e6, sparse=True, bandwidth=10**4, positive_couplings=0.0)[:2] == ["cg", "amg-cg"]
    on_a_plane = {"sparse": True, "bandwidth": 1700, "is_formed": True}
    assert "amg-cg" in methods(2 * 10**5, 1.4e6, positive_couplings=0.0, **on_a_plane)
    assert "amg-cg" not in methods(2 * 10**5, 1.4e6, positive_couplings=0.03, **on_a_plane)
    assert methods(10**5, 3e5, sparse=True, factor=Size(4e5, 2e5), is_banded=True)[0] == "cholesky"
    assert methods(10**5, 1e10, storage="operator", has_qr=False) == ["cg"]


def test_auto_preconditions_a_laplacian_even_if_it_is_singular(rng):
    for A in poisson(rng, size=50).A, grid(50).T @ grid(50):
        ours, plain = (solve(A, A @ np.cos(np.arange(2500.0) ** 2), method=method) for method in ("auto", "cg"))
        assert ours.converged and ours.stages == ("cg",) and ours.iterations < plain.iterations / 3


def test_auto_goes_down_each_branch(rng, monkeypatch):
    monkeypatch.setattr(cholesky, "_DENSE_PASSES_PER_ROW", 0.3)
    for A, stages in (
        (kernel(rng, n=400, dimensions=2).A, ("pivoted-cholesky-cg",)),
        (kernel(rng, n=400, ridge=1e-6).A, ("pivoted-cholesky-cg", "cholesky")),
        (poisson(rng, size=10, dimensions=3).A, ("cg",)),
        (abs(poisson(rng, size=3000, dimensions=1).A), ("cholesky",)),
        (abs(poisson(rng, size=100).A), ("cg", "cholesky")),
    ):
        result = solve(A, A @ rng.standard_normal(A.shape[0]))
        assert result.converged and result.stages == stages


@pytest.mark.parametrize("method", ["auto", "cg"])
def test_a_preconditioner_that_is_not_symmetric_is_named_at_once(method, rng):
    A = laplacian(80)
    result = solve(A, rng.standard_normal(6400), method=method, left=sla.spilu(A.tocsc()))
    assert result.status == "stagnated"
    assert "the preconditioner is not symmetric" in result.message
    assert result.iterations < 100


def test_auto_gives_up_a_poor_preconditioner(rng):
    A, b, x = with_spectrum(np.geomspace(1, 10, 40))
    result = solve(A, b, left=10 ** rng.uniform(-20, 20, 40))
    assert result.converged and error(result.x, x) < 1e-8


def test_diffusion_with_coefficients_far_apart_keeps_its_preconditioner_and_ends_at_rounding():
    side = 100
    G = grid(side)
    heights = np.outer(np.sin(np.linspace(0, 6, side)), np.cos(np.linspace(0, 5, side))).ravel()
    conductivities = 10 ** (2 * abs(G) @ heights)
    A = G.T * conductivities @ G + scipy.sparse.diags_array(1.0 * (np.arange(side**2) < side))
    with forced("cg", budget=math.inf):
        result = solve(A, np.ones(side**2), rtol=1e-5)
    assert result.converged and result.stages == ("scaled rows and columns", "cg")
    assert result.iterations < 150

    beyond_reach = solve(A, np.ones(side**2), rtol=None)
    assert error(beyond_reach.x, sla.spsolve(A.tocsc(), np.ones(side**2))) < 1e-6
    assert beyond_reach.passes < 1500
