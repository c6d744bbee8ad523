import math

import numpy as np
import pandas
import pytest
import scipy.sparse

import iskrylov
from tests.support import error, every_way, system

INTEGERS = np.random.default_rng(0).integers(0, 4, (12, 5))
X = np.arange(1.0, 6)


def with_holes():
    A = np.zeros((100, 9))
    A[:5, :6] = A[5:10, :6] = system(5, 6)[0]
    return A


@every_way
@pytest.mark.parametrize("storage", [np.array, scipy.sparse.csr_array])
def test_degenerate_systems(how, storage):
    A, b, x = system(12, 8, rank=5)
    start = np.arange(8.0)
    cases = [(A, 0 * b, None), (A, 0 * b, start), (A, b, x), (0 * A, 0 * b, start), (A[:1], b[:1], start)]
    cases += [(A[:, :1], 2 * A[:, 0], None), (np.array([[4.0]]), np.array([2.0]), None)]
    cases += [(with_holes(), with_holes() @ np.ones(9), None), (system()[0], np.zeros(60), np.ones(20))]
    for number, (A, b, x0) in enumerate(cases):
        result = iskrylov.solve(storage(A), b, x0, rng=0, **how)
        x0 = np.zeros(A.shape[1]) if x0 is None else x0
        assert np.allclose(result.x, x0 + np.linalg.pinv(A, 1e-10) @ (b - A @ x0), rtol=0, atol=1e-6), number
        # With b = 0 the tolerance is 0, which rounding need not meet.
        assert result.converged or (not b.any() and result.status == "stagnated"), number


@every_way
def test_a_zero_matrix_with_a_nonzero_b_is_inconsistent(how):
    result = iskrylov.solve(np.zeros((3, 2)), [1, 2, 3], [4, 5], **how)
    assert result.status == "inconsistent" and result.x.tolist() == [4, 5]


@pytest.mark.parametrize("method", ["is-krylov", "rim-as", "rim-as-direct", "rcd-krylov"])
@pytest.mark.parametrize("memory", [500, math.inf])
def test_block_size_and_memory_may_exceed_the_shape(method, memory):
    A, b, x = system()
    assert error(iskrylov.solve(A, b, method=method, block_size=1000, memory=memory).x, x) < 1e-6


def read_only(array):
    array = array * 1.0
    array.flags.writeable = False
    return array


def untidy(index_type):
    """Each entry split in two, and each row backwards."""
    indices = np.tile(np.arange(5)[::-1].repeat(2), 12).astype(index_type)
    A = scipy.sparse.csr_array((INTEGERS[:, ::-1].repeat(2) / 2, indices, np.arange(13) * 10), shape=(12, 5))
    A.indices, A.indptr = indices, A.indptr.astype(index_type)
    return A


FORMS = {
    "lists": INTEGERS.tolist(),
    "integers": INTEGERS,
    "bytes": INTEGERS.astype(np.uint8),
    "float32": INTEGERS.astype(np.float32),
    "big-endian": INTEGERS.astype(">f8"),
    "objects": INTEGERS.astype(object),
    "fortran": np.asfortranarray(INTEGERS * 1.0),
    "strided": (INTEGERS * 1.0).repeat(2, axis=1)[:, ::2],
    "read-only": read_only(INTEGERS),
    "frame": pandas.DataFrame(INTEGERS, columns=list("abcde")),
    "nullable frame": pandas.DataFrame(INTEGERS).astype("Int64"),
    "untidy": untidy(np.int32),
    "untidy, 64-bit": untidy(np.int64),
    **{
        f"{form}_{kind}": getattr(scipy.sparse, f"{form}_{kind}")(INTEGERS)
        for form in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
        for kind in ("array", "matrix")
    },
}


@pytest.mark.parametrize("method", ["auto", "is-krylov"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a(form, method):
    result = iskrylov.solve(FORMS[form], INTEGERS @ X, method=method, rng=0)
    assert result.converged and error(result.x, X) < 1e-6


@pytest.mark.parametrize("storage", [np.array, scipy.sparse.csr_array])
def test_booleans_count_as_zero_and_one(storage):
    assert error(iskrylov.solve(storage(INTEGERS > 1), (INTEGERS > 1) @ X).x, X) < 1e-6


@pytest.mark.parametrize(
    "form",
    [list, np.int32, read_only, pandas.Series, pandas.DataFrame, lambda b: b[:, None], lambda b: b.repeat(2)[::2]],
)
def test_every_form_of_b(form):
    result = iskrylov.solve(INTEGERS, form(INTEGERS @ X))
    assert result.x.shape == (5,) and error(result.x, X) < 1e-6


@every_way
def test_inputs_are_left_as_they_were(how):
    A, b, x0 = untidy(np.int32), INTEGERS @ X, np.ones(5)
    result = iskrylov.solve(A, b, x0, **how)
    assert np.array_equal(A.indices, untidy(np.int32).indices) and A.data.flags.writeable and b.flags.writeable
    assert np.array_equal(b, INTEGERS @ X) and np.all(x0 == 1) and not np.shares_memory(result.x, x0)


def test_a_tidy_sparse_matrix_stays_writable():
    A = scipy.sparse.csr_array(INTEGERS * 1.0)
    iskrylov.solve(A, INTEGERS @ X)
    assert A.data.flags.writeable and A.indices.flags.writeable and A.indptr.flags.writeable


def spoilt(array, place, value):
    array = array * 1.0
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": spoilt(INTEGERS, (3, 2), math.nan)}, r"A\[3, 2\] is NaN"),
        ({"A": scipy.sparse.csc_array(spoilt(INTEGERS, (7, 1), math.inf))}, r"A\[7, 1\] is infinite"),
        ({"b": spoilt(INTEGERS @ X, 4, -math.inf)}, r"b\[4\] is infinite"),
        ({"x0": spoilt(X, 0, math.nan)}, r"x0\[0\] is NaN"),
        ({"b": X}, "b has 5 entries, but A has 12 rows"),
        ({"x0": [1, 2]}, "x0 has 2 entries, but A has 5 columns"),
        ({"b": np.ones((12, 2, 2))}, "single column"),
        ({"A": X}, "two dimensions"),
        ({"A": np.ones((0, 3))}, "at least one row"),
        ({"A": [[1, 2], [3]]}, "ragged"),
        ({"A": [["a"]]}, "must hold numbers"),
        ({"A": [[None]]}, "not a number"),
        ({"rtol": -1}, "rtol"),
        ({"atol": math.nan}, "atol"),
        ({"maxiter": 2.5}, "maxiter"),
        ({"rng": -1}, "rng"),
        ({"rse": 1e-8}, "x_true"),
        ({"callback": 3}, "callback"),
        ({"method": "is-krilov"}, "did you mean 'is-krylov'"),
        ({"method": "rk", "memory": 3}, "does not take the option 'memory'"),
        ({"memory": 3}, "'auto' does not take the option 'memory'"),
        ({"method": "is-krylov", "memory": 0}, "memory must be at least 1"),
        ({"method": "is-krylov", "block_size": -2}, "block_size must be at least 1"),
        ({"method": "is-krylov", "sketch": "gausian"}, "did you mean 'gaussian'"),
        ({"method": "is-krylov", "sketch": "row", "block_size": 3}, "block_size"),
        ({"method": "is-krylov", "safeguard": "no"}, "safeguard"),
        ({"method": "rabk", "remainder": "drop"}, "remainder"),
        ({"method": "sgmres"}, "needs a square matrix, and A is 12×5"),
    ],
)
def test_bad_arguments_name_the_cause(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        iskrylov.solve(**{"A": INTEGERS, "b": INTEGERS @ X, **changes})


@pytest.mark.parametrize("method", ["pinv", "lsqminnorm", "normal-equations"])
def test_a_direct_solver_skips_what_would_not_fit(method):
    with pytest.raises(iskrylov.NotApplicable, match="GB of memory"):
        iskrylov.solve(scipy.sparse.eye_array(10**6), np.ones(10**6), method=method)
