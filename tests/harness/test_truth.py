import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

import iskrylov
from iskrylov.matrices.convert import as_matrix
from iskrylov.objectives import pseudoinverse as truth
from tests.support import categories, error, system

pytestmark = pytest.mark.usefixtures("reports_without_figures")


def poisson(rng, *, order=4000):
    return scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(order, order))


def exact(task):
    return scipy.sparse.linalg.spsolve(task.A.copy(), task.b)


def test_an_exact_solver_is_scored_as_one():
    results = iskrylov.run_study({"trials": 1, "stop": {"rtol": 1e-8}, "problems": [poisson], "solvers": [exact]})
    assert results["rse"] < 1e-18


@pytest.fixture
def without_svd(monkeypatch):
    monkeypatch.setattr(truth, "_MOST_SVD_FLOPS", 0)


@pytest.mark.parametrize("shape", [(300, 120, 120), (300, 120, 90), (120, 300, 120)])
@pytest.mark.parametrize("noise", [0, 1])
def test_a_solution_that_was_not_planted_is_checked(without_svd, shape, noise):
    A, rng = system(*shape)[0], np.random.default_rng(1)
    x = rng.standard_normal(shape[1])
    b = A @ x + noise * rng.standard_normal(shape[0])
    found = truth.Pseudoinverse(as_matrix(A), None).solution(b, None if noise else x)
    assert error(found, np.linalg.pinv(A, 1e-10) @ b) < 1e-12 and (found is x) == (shape[2] == shape[1] and not noise)


def test_small_columns_are_not_taken_for_null_space():
    A, x = system()[0] * np.geomspace(1, 1e-18, 20), np.ones(20)
    assert truth.Pseudoinverse(as_matrix(A), None).solution(A @ x, x) is x


@pytest.mark.parametrize(
    ("spoil", "reason"), [(lambda x, null: 0.99 * x, "rounding"), (lambda x, null: x + null, "shortest")]
)
def test_a_wrong_solution_is_refused(without_svd, monkeypatch, spoil, reason):
    A, b, _ = system(20, 40)
    null, sides = np.linalg.svd(A)[2][-1], [b]

    def faulty(self, call, B, side, rtol=0):
        x = np.linalg.pinv(B) @ side
        return spoil(x, null) if np.array_equal(side, sides[0]) else x

    monkeypatch.setattr(truth.Pseudoinverse, "_by_auto", faulty)
    with pytest.raises(iskrylov.NotApplicable, match=f"no solution to measure errors from: .*{reason}"):
        truth.Pseudoinverse(as_matrix(A), None).solution(b, None)


@pytest.mark.parametrize("seed", range(3))
def test_least_squares_on_categories_with_a_rare_one_has_its_solution(seed):
    rng = np.random.default_rng(seed)
    A = categories(rng, 30000)
    b, matrix = rng.standard_normal(len(A)), as_matrix(scipy.sparse.csr_array(A))
    assert error(truth.Pseudoinverse(matrix, None).solution(b, None), np.linalg.pinv(A, 1e-10) @ b) < 1e-12
