import numpy as np
import pytest
import scipy.sparse

import iskrylov
from tests.support import LEAST_SQUARES, SQUARE_ONLY, error, every_way, system, wide

# Each pairing compiles every kernel again, so plain `nox` has only the first.
KINDS = [("complex128", np.array), ("complex128", scipy.sparse.csr_array), ("float32", np.array)]
KINDS += [("float32", scipy.sparse.csr_array), ("complex64", np.array)]
kinds = pytest.mark.parametrize(
    ("dtype", "storage"), wide(KINDS, KINDS[:1]), ids=[f"{d}-{s.__name__}" for d, s in KINDS]
)


def accuracy(dtype):
    return 1e-6 if dtype == "complex128" else 1e-3


@pytest.mark.full
@kinds
@every_way
def test_the_answer_keeps_the_type(dtype, storage, how):
    for shape in [(90, 30, 30), (30, 70, 30), (60, 40, 25)]:
        A, b, x = system(*shape, dtype=dtype)
        result = iskrylov.solve(storage(A), b, rng=0, **how)
        assert result.converged and result.x.dtype == dtype and error(result.x, x) < accuracy(dtype), shape


@kinds
@pytest.mark.parametrize("method", ["auto", "is-krylov", "rim-as", "gearhart-koshy", "lsqr-compiled"])
def test_stagnation_follows_the_type(dtype, storage, method):
    A, b, x = system(120, 60, dtype=dtype)
    result = iskrylov.solve(storage(A), b, method=method, rtol=0, rng=0)
    assert result.status == "stagnated" and error(result.x, x) < 200 * np.finfo(dtype).eps


@kinds
@pytest.mark.parametrize("method", LEAST_SQUARES)
def test_least_squares(dtype, storage, method):
    A, b = system(70, 30, rank=24, dtype=dtype)[0], system(70, 70, seed=1, dtype=dtype)[1]
    result = iskrylov.lstsq(storage(A), b, method=method, rng=0)
    assert result.converged and result.x.dtype == dtype
    assert error(result.x, np.linalg.pinv(A, 1e-4) @ b) < accuracy(dtype)


@kinds
@pytest.mark.parametrize("method", SQUARE_ONLY)
def test_gmres(dtype, storage, method):
    A, _, x = system(200, 200, dtype=dtype)
    A[np.diag_indices(200)] += 8
    result = iskrylov.solve(storage(A), (A @ x).astype(dtype), method=method, restart=20, rng=0)
    assert result.converged and result.x.dtype == dtype and error(result.x, x) < accuracy(dtype)


@pytest.mark.parametrize("method", ["auto", "is-krylov"])
def test_an_imaginary_part_anywhere_is_kept(method):
    A, b, x = system(10, 20)
    assert error(iskrylov.solve(A, (1 + 2j) * b, method=method).x, (1 + 2j) * x) < 1e-6
    assert error(iskrylov.solve(1j * A, b, method=method).x, -1j * x) < 1e-6
    null = np.linalg.svd(A)[2][-1]
    assert error(iskrylov.solve(A, b, 1j * null, method=method).x, x + 1j * null) < 1e-6


def test_a_double_b_makes_the_solve_double():
    A, b, _ = system(dtype="float32")
    assert iskrylov.lstsq(A, b.astype(float)).x.dtype == np.float64
