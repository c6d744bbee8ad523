"""The methods for large sparse systems, and auto's choice among them."""

import _thread
import signal
import sys
import threading

import numpy as np
import pytest
import scipy.sparse

import iskrylov
from benchmarks.common import named
from iskrylov import errors, toolkit
from iskrylov.cholesky.sparse_gram import SparseGram
from iskrylov.problems.structured import sparse_random
from iskrylov.solvers.lsqr import lsqr_compiled
from tests.support import differences, error, grid, system, wide


@pytest.mark.parametrize("method", ["auto", "sparse-cholesky"])
@pytest.mark.parametrize("shape", ["tall", "wide"])
@pytest.mark.parametrize("call", [iskrylov.solve, iskrylov.lstsq])
def test_a_deficient_rank_gives_the_nearest_with_the_rows_own_weights(call, shape, method, rng):
    n = 20_000
    scales = 10 ** rng.uniform(-1, 1, n)
    A = scipy.sparse.vstack([differences(n), differences(n)[::3]], "csr") * scales
    # 1/scales spans the null space of A, and so is what A's adjoint cannot reach.
    null = 1 / scales / np.linalg.norm(1 / scales)
    A = A.tocsr() if shape == "tall" else A.T.tocsr()
    x = A.T @ rng.standard_normal(A.shape[0])
    x0 = 5 * null if shape == "tall" else np.zeros(len(x))
    b = A @ x
    if call is iskrylov.lstsq and shape == "wide":
        b += 30 * null
    result = call(A, b, x0, method=method, rtol=1e-12, rng=0)
    assert result.converged and result.method == "sparse-cholesky" and error(result.x, x + x0) < 1e-9


def test_maxiter_limits_a_solve_on_the_side(rng):
    A = grid(70).astype(float) @ scipy.sparse.diags_array(10 ** rng.uniform(-4, 4, grid(70).shape[1]))
    passes = []

    def probing(task):
        aside = task.delegate(lsqr_compiled, task.matrix, task.b, lambda _: task.x0, rtol=1e-15, aside=10**6)
        passes.append(sum(step.passes for step in aside))
        yield task.x0

    iskrylov.solve(A, A @ rng.standard_normal(A.shape[1]), method=probing, maxiter=1500)
    assert 1500 <= passes[0] < 1600


def test_a_condition_whose_square_is_past_the_precision(rng):
    n = 20_000
    A, x = (differences(n + 1) @ differences(n + 1).T).tocsr(), np.sin(np.linspace(0, 3, n)) + rng.standard_normal(n)
    result = iskrylov.solve(A, A @ x, rng=0)
    assert result.converged and error(result.x, x) < 1e-6


@pytest.mark.parametrize("transposed", [False, True])
def test_dense_lines_are_set_aside(transposed, rng):
    A = scipy.sparse.hstack([differences(5000), 30 * rng.standard_normal((4999, 4))], "csr")
    A = A.T.tocsr() if transposed else A
    x = A.T @ rng.standard_normal(A.shape[0])
    matrix = toolkit.as_matrix(A)
    gram = SparseGram(matrix)
    gram.order(matrix)
    assert len(gram.dense) == 4 and gram.cholesky.ordering.size.entries < 10_000
    result = iskrylov.solve(A, A @ x, method="sparse-cholesky")
    assert result.converged and error(result.x, x) < 1e-7


def test_a_factor_that_would_not_fit_is_never_begun(monkeypatch, rng):
    monkeypatch.setattr("iskrylov.cholesky.minimum_degree.elimination_tree", pytest.fail)
    monkeypatch.setattr(errors, "free_memory", lambda: 2e8)
    A = sparse_random(rng, m=12_000, n=24_000, per_row=8).A
    with pytest.raises(iskrylov.NotApplicable, match="a Cholesky factor of"):
        iskrylov.solve(A, np.ones(12_000), method="sparse-cholesky")
    assert iskrylov.solve(A, np.ones(12_000)).converged


def test_ctrl_c_reaches_a_long_library_call():
    release, previous = threading.Event(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            toolkit.interruptible(lambda: (_thread.interrupt_main(), release.wait()))
    finally:
        release.set()
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize(("side", "stage"), [(0, "cgmn"), (1, "lsqr-scaled (columns)")])
@pytest.mark.parametrize("call", wide([iskrylov.solve, iskrylov.lstsq], [iskrylov.solve]))
@pytest.mark.full
def test_mild_scaling_is_tried_and_kept_where_it_helps(call, side, stage, rng):
    A = sparse_random(rng, m=(6000, 24_000)[side], n=(12_000, 6000)[side], per_row=8).A
    units = np.geomspace(1, 1000, 6000)
    A, b = A * (units if side else units[:, None]), rng.standard_normal(A.shape[0])
    b = b if call is iskrylov.lstsq else A @ rng.standard_normal(A.shape[1])
    auto, plain = (call(A, b, method=method, rtol=1e-10, rng=0) for method in ("auto", "lsqr-compiled"))
    assert auto.converged and stage in auto.stages and auto.passes < plain.passes / 10 and error(auto.x, plain.x) < 1e-4


def test_scaled_columns_of_deficient_rank_still_give_the_nearest(rng):
    A = (sparse_random(rng, m=24_000, n=6000, per_row=8).A * np.geomspace(1, 300, 6000)).tocsc()
    x = rng.standard_normal(6000)
    nearest = np.r_[x, 0.3 * x[:2]] * np.r_[0.1, 0.1, np.ones(6000)]
    for method in ("auto", "lsqr-scaled"):
        result = iskrylov.lstsq(scipy.sparse.hstack([A, 3 * A[:, :2]]), A @ x, method=method, rtol=1e-12, rng=0)
        assert result.converged and result.passes < 2000 and error(result.x, nearest) < 1e-7


@pytest.mark.needs_data
@pytest.mark.parametrize(
    "name", ["lp_bnl2", "lp_cre_a", "lp_d2q06c", "lp_fit2p", "lp_pds_02", "lp_stocfor2", "flower_5_4", "sherman3"]
)
def test_real_matrices_get_the_solution_of_least_norm_from_one_seed(name, rng):
    A = named(name).A
    x = A.T @ (rng.standard_normal(A.shape[0]) / np.maximum(1e-300, np.sqrt((A * A).sum(axis=1))))
    first, second = (iskrylov.solve(A, A @ x, rtol=1e-12, rng=1) for _ in range(2))
    assert first.converged and first.passes < 3000 and error(first.x, x) < 1e-7 and np.array_equal(first.x, second.x)
    fitted = iskrylov.lstsq(A, rng.standard_normal(A.shape[0]), rng=1)
    assert fitted.converged and fitted.passes < 3000


def test_sparse_qr_solves_least_squares():
    pytest.importorskip("sparseqr")
    for dtype in ("float64", "complex128"):
        A, b = system(dtype=dtype)[0], np.arange(60.0)
        result = iskrylov.lstsq(scipy.sparse.csr_array(A), b, method="sparse-qr")
        assert result.converged and error(result.x, np.linalg.pinv(A) @ b) < 1e-12


def test_without_its_package_sparse_qr_is_skipped_with_the_reason(monkeypatch):
    monkeypatch.setitem(sys.modules, "sparseqr", None)
    with pytest.raises(iskrylov.NotApplicable, match="libsuitesparse-dev"):
        iskrylov.solve([[1.0]], [1.0], method="sparse-qr")


def test_a_refinement_that_cannot_gain_ends_with_what_it_has(rng):
    """The singular values run down to rounding, so no factor can tell them from a null space."""
    turns = np.linalg.qr(rng.standard_normal((2, 300, 4, 4)))[0]
    sigma = np.c_[np.full((300, 3), [1, 0.5, 0.3]), np.geomspace(1e-6, 1e-14, 300)]
    A, b = scipy.sparse.block_diag(turns[0] * sigma[:, None] @ turns[1], "csr"), rng.standard_normal(1200)
    result = iskrylov.lstsq(A, b, method="sparse-cholesky", maxiter=4000)
    assert result.status == "stagnated" and result.iterations < 2000 and result.residual_norm < 0.7 * np.linalg.norm(b)
