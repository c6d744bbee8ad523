import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import iskrylov
from iskrylov.problems.structured import sparse_random
from tests.support import SQUARE_ONLY, error, system

WAYS = [{"method": name} for name in ("auto", "cgne", "lsqr", "lsmr", "lsqr-compiled")]
WAYS += [
    {"method": method, "sketch": sketch}
    for method in ("is-krylov", "rim-as", "rcd-krylov")
    for sketch in ("gaussian", "srht", "sparse-sign", "identity")
]


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("how", WAYS, ids=str)
def test_products_are_enough(how, dtype):
    A, b, x = system(50, 30, rank=20, dtype=dtype)
    result = iskrylov.solve(aslinearoperator(A), b, rng=0, **how)
    assert result.converged and error(result.x, x) < 1e-6


def test_least_squares_and_inconsistency():
    A, b = system()[0], np.arange(60.0)
    assert error(iskrylov.lstsq(aslinearoperator(A), b).x, np.linalg.pinv(A) @ b) < 1e-6
    assert iskrylov.solve(aslinearoperator(A), b).status == "inconsistent"


@pytest.mark.parametrize("sketch", ["partition", "uniform", "countsketch", "row", "sweep", "block-projection"])
def test_a_row_sketch_names_those_that_work(sketch):
    A, b, _ = system()
    with pytest.raises(iskrylov.NotApplicable, match="gaussian, srht, sparse-sign and identity"):
        iskrylov.solve(aslinearoperator(A), b, method="is-krylov", sketch=sketch)


@pytest.mark.parametrize("method", SQUARE_ONLY)
def test_gmres_needs_no_adjoint(method):
    A = system(30, 30)[0] + 8 * np.eye(30)
    operator = LinearOperator(A.shape, lambda x: A @ x, dtype=float)
    assert iskrylov.solve(operator, np.ones(30), method=method, rng=0).converged
    with pytest.raises(iskrylov.NotApplicable, match="no rmatvec"):
        iskrylov.solve(operator, np.ones(30))


@pytest.mark.parametrize(("factor", "message"), [(np.nan, "NaN"), (1j, "complex")])
def test_bad_products_are_errors(factor, message):
    with pytest.raises((ValueError, TypeError), match=message):
        iskrylov.solve(LinearOperator((3, 3), lambda x: factor * x, lambda x: factor * x, dtype=float), np.ones(3))


ANYHOW = pytest.mark.parametrize("method", ["auto", "lsqr", "lsqr-compiled", "cgne"])
SIZES = pytest.mark.parametrize("n", [10, 300, 4000])


def regular(n):
    return sparse_random(np.random.default_rng(0), m=n, n=n).A + 10 * scipy.sparse.eye_array(n)


@ANYHOW
@SIZES
def test_an_operator_may_work_in_place(method, n):
    diagonal = np.linspace(1, 3, n)

    def in_place(v):
        v *= diagonal
        return v

    result = iskrylov.solve(LinearOperator((n, n), in_place, in_place, dtype=float), np.ones(n), method=method)
    assert result.converged and error(result.x, 1 / diagonal) < 1e-7


@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
@ANYHOW
@SIZES
@pytest.mark.full
def test_one_real_buffer_serves_a_complex_b_unless_it_is_declared_complex(method, n):
    A, buffer, x = regular(n), np.empty(n), np.arange(n) * (1 + 2j) + 1j

    def into(matrix):
        def product(v):
            buffer[:] = matrix @ v
            return buffer

        return product

    result = iskrylov.solve(LinearOperator((n, n), into(A), into(A.T), dtype=float), A @ x, method=method)
    assert result.converged and error(result.x, x) < 1e-7
    with pytest.raises(ValueError, match="imaginary parts"):
        iskrylov.solve(LinearOperator((n, n), into(A), into(A.T), dtype=complex), A @ x, method=method)


@ANYHOW
@SIZES
@pytest.mark.parametrize("declared", [np.float32, np.float64])
@pytest.mark.parametrize("tall", [False, True])
def test_single_precision_inside_gives_single_precision_and_is_never_inconsistent(method, n, declared, tall):
    A = scipy.sparse.vstack([regular(n), regular(n).T][: 1 + tall]).tocsr()
    single, x = A.astype(np.float32), np.random.default_rng(0).standard_normal(n)
    products = lambda v: single @ v.astype(np.float32), lambda v: single.T @ v.astype(np.float32)
    result = iskrylov.solve(LinearOperator(A.shape, *products, dtype=declared), A @ x, method=method)
    assert error(result.x, x) < 1e-5 and result.status == "stagnated" and "digits" in result.message


@ANYHOW
@SIZES
def test_an_rmatvec_that_is_not_the_adjoint_is_named(method, n):
    A = regular(n)
    wrong = [LinearOperator(A.shape, A.dot, other.dot, dtype=A.dtype) for other in (A, 1.01 * A.T)]
    wrong += [LinearOperator(A.shape, (1j * A).dot, (1j * A.T).dot, dtype=complex)]
    for operator in wrong:
        with pytest.raises(ValueError, match="not the adjoint"):
            iskrylov.solve(operator, np.ones(n), method=method)
        assert iskrylov.solve(operator, np.ones(n), method="gmres").converged
