"""The guarantees of docs/stability.md, on systems where an x can meet the plain tolerance and be wrong."""

import math

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator, spsolve

import iskrylov
from benchmarks.branches import BRANCHES, as_if_large, forced
from benchmarks.common import Watched
from benchmarks.honesty import outcome_of
from benchmarks.honesty.calls import CostlyIfNegative
from benchmarks.honesty.cells import KINDS, Cell, all_cells
from benchmarks.honesty.verdicts import Verdict
from iskrylov.solvers.auto.table import FACTORIZATIONS, ITERATIONS
from tests.support import error, laplacian, minimiser, wide

DEFINITE = "positive-definite"
OBJECTIVES = ["nearest", DEFINITE, "sparse", CostlyIfNegative(1.0)]
STORAGES = {
    "sparse": scipy.sparse.csr_array,
    "dense": lambda A: A.toarray(),
    "operator": aslinearoperator,
    "disk": lambda A: Watched(A.toarray()),
}


def is_estimated(result, truth):
    """The estimate is at least a tenth of the error, and still says that x has some digits."""
    return np.linalg.norm(result.x - truth) / 10 <= result.error_estimate < 1e-3 * np.linalg.norm(truth)


@pytest.mark.parametrize(
    ("side", "storage", "penalty"),
    [(80, "sparse", 1e10), (80, "sparse", 1e30), (80, "operator", 1e10), (20, "dense", 1e10), (20, "disk", 1e20)],
)
@pytest.mark.parametrize("tolerance", [{}, {"rtol": 1e-8}])
def test_boundary_values_by_penalty_in_a_definite_system(side, storage, penalty, tolerance):
    edge = penalty * (np.arange(side**2) < side)
    A = laplacian(side) + scipy.sparse.diags_array(edge)
    b = 1 / side**2 + edge
    x = spsolve(A.tocsc(), b)
    result = iskrylov.solve(STORAGES[storage](A), b, objective=DEFINITE, rng=0, **tolerance)
    assert result.converged
    assert error(result.x, x) < 1e-6
    assert result.error_estimate < 1e-5 * np.linalg.norm(x)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("left", [None, "Jacobi"])
def test_a_definite_system_is_solved_in_any_units(storage, left, rng):
    units = 10 ** rng.uniform(-6, 6, 400)
    A = laplacian(20) * units * units[:, None]
    y = rng.standard_normal(400)
    jacobi = None if left is None else 1 / A.diagonal()
    result = iskrylov.solve(STORAGES[storage](A), A @ (y / units), objective=DEFINITE, left=jacobi, rng=0)
    assert result.converged
    assert error(units * result.x, y) < 1e-10
    assert is_estimated(result, y / units)


@pytest.mark.parametrize(("side", "storage"), [(80, "sparse"), *((20, storage) for storage in STORAGES)])
def test_a_small_eigenvalue_cannot_hide_under_the_tolerance(side, storage):
    A = scipy.sparse.block_diag([laplacian(side), np.array([[1, 1 - 1e-9], [1 - 1e-9, 1]])], "csr")
    x = np.r_[np.ones(side**2), 10, -10]
    result = iskrylov.solve(STORAGES[storage](A), A @ x, objective=DEFINITE, rng=0)
    assert result.converged
    assert error(result.x, x) < 1e-5
    assert is_estimated(result, x)


@pytest.mark.parametrize("objective", OBJECTIVES[2:])
@pytest.mark.parametrize("storage", STORAGES)
def test_a_small_singular_value_cannot_hide_from_an_objective_with_a_prox(objective, storage):
    A = scipy.sparse.csr_array([[1, 1], [1, 1 + 1e-9]])
    x = np.array([3.0, -1])
    result = iskrylov.solve(STORAGES[storage](A), A @ x, objective=objective, rng=0)
    assert result.converged
    assert error(result.x, x) < 1e-6
    assert is_estimated(result, x)


@pytest.mark.parametrize("storage", STORAGES)
def test_small_rows_must_be_symmetric_too(storage):
    A = scipy.sparse.csr_array([[1, 0, 0], [0, 2e-12, 1e-12], [0, -1e-12, 2e-12]])
    with pytest.raises(iskrylov.NotApplicable, match="symmetric"):
        iskrylov.solve(STORAGES[storage](A), A @ np.ones(3), objective=DEFINITE, rng=0)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("small_block", [[[-1]], [[1, 2], [2, 1]]])
def test_small_rows_must_be_definite_too(storage, small_block):
    A = scipy.sparse.block_diag([np.eye(1), 1e-15 * np.array(small_block)], "csr")
    result = iskrylov.solve(STORAGES[storage](A), A @ np.arange(1.0, A.shape[0] + 1), objective=DEFINITE, rng=0)
    assert result.status == "stagnated"
    assert "indefinite" in result.message


@pytest.mark.parametrize("storage", STORAGES)
def test_a_matrix_that_is_symmetric_to_well_within_the_tolerance_is_taken(storage, rng):
    units = 10 ** rng.uniform(-3, 3, 50)
    exact = np.corrcoef(rng.standard_normal((50, 200)))
    noise = rng.uniform(-1, 1, exact.shape)

    def solved(asymmetry):
        A = scipy.sparse.csr_array((exact + asymmetry * noise) * units * units[:, None])
        return iskrylov.solve(STORAGES[storage](A), A @ (1 / units), objective=DEFINITE, rng=0)

    assert error(units * solved(3e-11).x, np.ones(50)) < 1e-12
    with pytest.raises(iskrylov.NotApplicable, match=r"differ by \de-0[3-6].*\(A \+ A.conj\(\).T\) / 2"):
        solved(1e-5)


@pytest.mark.parametrize("storage", wide(STORAGES, ["dense"]))
@pytest.mark.parametrize(("dtype", "small", "damp"), [(np.float32, 1e-3, 1e-5), (float, 1e-3, 1e-6)])
def test_light_damping_still_counts(storage, dtype, small, damp):
    A = scipy.sparse.csr_array(np.array([[1, 0], [0, small], [0, 0]], dtype))
    for seed in range(100):  # In a few of them, the random probe all but misses the small singular value.
        result = iskrylov.lstsq(STORAGES[storage](A), np.ones(3, dtype), damp=damp, rng=seed)
        assert result.converged
        assert result.x[1] == pytest.approx(small / (small**2 + damp**2), rel=10 * float(np.finfo(dtype).eps))


@pytest.mark.parametrize("storage", wide([aslinearoperator, Watched], [aslinearoperator]))
def test_least_squares_goes_on_to_rounding_outside_memory_too(storage, rng):
    U = np.linalg.qr(rng.standard_normal((400, 100))).Q
    V = np.linalg.qr(rng.standard_normal((800, 100))).Q
    sigma = np.r_[np.ones(99), 1e-8]
    b = rng.standard_normal(400)
    x = V @ (U.T @ b / sigma)
    result = iskrylov.lstsq(storage(U * sigma @ V.T), b, rng=0)
    assert error(result.x, x) < 1e-5
    assert is_estimated(result, x)


def test_lsqr_is_not_stopped_just_because_the_gradient_has_sunk_into_rounding(rng):
    U = np.linalg.qr(rng.standard_normal((3000, 60))).Q
    V = np.linalg.qr(rng.standard_normal((60, 60))).Q
    A = U * np.r_[np.geomspace(1, 0.1, 59), 1e-7] @ V.T
    x = rng.standard_normal(60)
    noise = 1e-7 * rng.standard_normal(3000)
    with forced("lsqr-compiled", budget=math.inf):
        result = iskrylov.lstsq(A, A @ x + noise - U @ (U.T @ noise), rng=0)
    assert result.stages == ("lsqr-compiled",)
    assert error(result.x, x) < 1e-6


@pytest.mark.parametrize("method", ["auto", "lsqr-compiled", "cgls"])
@pytest.mark.parametrize("shape", [(30, 10), (600, 200), (200, 600)])
def test_least_squares_with_a_zero_b_goes_to_the_null_space(method, shape, rng):
    A = rng.standard_normal(shape)
    x0 = rng.standard_normal(shape[1])
    b = np.zeros(shape[0])
    result = iskrylov.lstsq(A, b, x0, method=method, atol=1e-9, rng=0)
    assert result.converged
    assert np.linalg.norm(result.x - minimiser(A, b, x0)) < 1e-8


@pytest.mark.full
def test_the_sparse_objective_sees_a_small_row_in_single_precision():
    A = np.diag(np.float32([1, 1e-8]))
    for rtol in (None, 1e-5):
        with as_if_large():
            result = iskrylov.solve(A, A @ np.float32([1, 2]), objective="sparse", rtol=rtol, rng=0)
        assert result.converged
        assert error(result.x, [1, 2]) < 1e-5
        assert result.passes < 100


@pytest.mark.full
def test_a_weight_far_above_x_is_overcome_by_auto_and_named_as_the_cause_by_an_iteration(rng):
    A = rng.standard_normal((30, 100))
    x = np.zeros(100)
    x[[7, 40]] = 1e-8, -2e-8
    assert error(iskrylov.solve(A, A @ x, objective="sparse", rng=0).x, x) < 1e-8
    message = iskrylov.solve(A, A @ x, objective="sparse", method="rk", maxiter=1000, rng=0).message
    assert "the weight is about" in message
    assert "raise maxiter" not in message


def test_a_b_that_is_consistent_only_to_the_tolerance_still_gives_the_sparse_solution():
    A = np.outer([1.0, 2, 3], [2, 1])
    result = iskrylov.solve(A, np.array([2, 4, 6 + 1e-11]), objective={"name": "sparse", "weight": 5}, rng=0)
    assert result.converged
    assert error(result.x, [1, 0]) < 1e-10


@pytest.mark.full
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("is_large", [False, True])
def test_every_objective_estimates_the_error_of_a_rough_x(objective, is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr("iskrylov.core.distance._MOST_QR_ENTRIES", 0)
    A = laplacian(6) + scipy.sparse.eye_array(36)
    x = 2 + np.cos(np.arange(36))
    result = iskrylov.solve(A, A @ x, objective=objective, method="is-krylov", rtol=1e-4, rng=0)
    assert result.error_estimate == pytest.approx(np.linalg.norm(result.x - x), rel=0.01)


def test_the_honesty_benchmark_has_a_cell_for_every_stage_of_auto():
    leads_only_to_another = {"band of A", "ordering", "ordering of A"}
    assert {*ITERATIONS, *FACTORIZATIONS} - leads_only_to_another == set(BRANCHES)
    assert set(BRANCHES) <= {cell.branch for cell in all_cells()}


@pytest.mark.parametrize("objective", wide(KINDS, ["nearest"]))
def test_the_honesty_benchmark_finds_out_a_wrong_answer(objective, monkeypatch):
    """The fault is planted where x goes back to the user's units, after every check."""
    cell = Cell(objective)
    seeds = range(6)
    assert not any(outcome_of(seed, cell).verdict.is_false for seed in seeds)
    monkeypatch.setattr("iskrylov.core.linear_system.LinearSystem.to_user", lambda self, x: 1.01 * x)
    assert sum(outcome_of(seed, cell).verdict.is_false for seed in seeds) >= 3


@pytest.mark.parametrize("first", wide(range(0, 1000, 100)))
def test_no_status_is_false_on_random_systems(first):
    outcomes = [outcome_of(seed) for seed in range(first, first + 100)]
    assert [outcome.description for outcome in outcomes if outcome.verdict.is_false] == []
    assert sum(outcome.verdict is Verdict.TO_ROUNDING for outcome in outcomes) >= 85


@pytest.mark.parametrize("keywords", [{}, {"right": np.arange(1.0, 3)}, {"objective": DEFINITE}])
@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_start_that_meets_the_default_tolerance_is_still_taken_to_rounding(keywords, unit):
    units = np.array([1, unit])
    A = np.array([[1, 1 - 1e-10], [1 - 1e-10, 1]]) * units * units[:, None]
    x = np.array([2, 1]) / units
    result = iskrylov.solve(A, A @ x, x + np.array([1, -1]) / units, rng=0, **keywords)
    assert error(result.x, x) < 1e-4


@pytest.mark.full
def test_an_x_that_only_meets_the_default_tolerance_is_not_converged_once_newtons_method_has_failed(monkeypatch):
    monkeypatch.setattr("iskrylov.core.linear_objective.prox_minimiser", lambda *arguments: None)
    A = np.array([[1, 1, 1], [1, 1 + 1e-10, 1 - 1e-10]])
    b = A @ [0, 3, 0]
    result = iskrylov.solve(A, b, objective="sparse", maxiter=50, rng=0)
    assert result.status == "stagnated"
    assert "may be far from the minimiser" in result.message
    assert iskrylov.solve(A, b, objective="sparse", maxiter=50, rtol=1e-8, rng=0).converged


@pytest.mark.full
@pytest.mark.parametrize(
    ("seed", "cell"),
    [
        (202545, Cell("sparse", "sparse", "float64", "none", True, "is-krylov with a prox")),
        (111807, Cell("own prox", "operator", "float64")),
        (204430, Cell("damped", "sparse", "float32", "dense right", False, "as if large")),
        (218144, Cell("damped", "sparse", "complex64", "none", False, "scaled columns")),
        (19823, Cell("damped", "sparse", "float32", "none", True, "lsqr-compiled")),
        (217936, Cell("least-squares", "dense", "complex64", "dense right", True, "as if large")),
        (4638, Cell("least-squares", "disk", "complex64", "none", True, "as if large")),
        (13107, Cell("nearest", "disk", "float32", "none", False, "lsqr-compiled")),
        (5014, Cell("nearest", "sparse", "complex128", "none", True, "cgmn")),
        (17906, Cell("nearest", "sparse", "float32", "diagonal left", True, "is-krylov")),
        (6804, Cell("nearest", "disk", "complex128", "dense right", True)),
        (15933, Cell(DEFINITE, "dense", "float64", "dense left", False, "as if large")),
        (425427, Cell(DEFINITE, "operator", "float32", "none", True, "cg")),
        (801823, Cell("damped", "sparse", "float32", "diagonal right", False, "lsqr-compiled")),
        (803878, Cell("damped", "disk", "float32", "none", False, "lsqr-compiled")),
        (502350, Cell("damped", "dense", "complex64", "none", True, "lsqr-compiled")),
        (803577, Cell("bounded least squares", "disk", "float32", "none", True)),
        (519144, Cell("least-squares", "dense", "complex128", "dense right", False, "as if large")),
        (115847, Cell(DEFINITE, "dense", "float32", "dense left", True, "as if large")),
    ],
)
def test_rare_draws_on_which_an_iteration_alone_would_mislead(seed, cell):
    assert outcome_of(seed, cell).verdict in (Verdict.TO_ROUNDING, Verdict.GAVE_UP_AT_ROUNDING)


@pytest.mark.full
def test_a_preconditioned_iterate_is_not_converged_once_qr_has_gone_elsewhere(monkeypatch):
    monkeypatch.setattr("iskrylov.solvers.auto.preconditioned._is_worth_iterating", lambda *arguments: True)
    cell = Cell("least-squares", "disk", "float64", "dense right", False, "as if large")
    assert outcome_of(517809, cell).verdict is Verdict.GAVE_UP
