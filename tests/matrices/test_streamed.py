import dask.array
import h5py
import numpy as np
import pytest
import zarr

import iskrylov
from benchmarks.common import Watched
from tests.support import error, system

METHODS = pytest.mark.parametrize("method", ["auto", "is-krylov"])


@METHODS
def test_every_kind_of_array_on_disk(method, tmp_path):
    A, b, x = system(20_000, 12)
    np.save(tmp_path / "A.npy", A)
    with h5py.File(tmp_path / "A.h5", "w") as file:
        sources = [np.load(tmp_path / "A.npy", mmap_mode="r"), file.create_dataset("A", data=A)]
        sources += [zarr.create_array(tmp_path / "A.zarr", data=A), dask.array.from_array(A, chunks=(1000, 12))]
        for source in sources:
            result = iskrylov.solve(source, b, method=method, rng=0)
            assert result.converged and error(result.x, x) < 1e-6 and not result.residual_sampled


@METHODS
def test_a_tall_system_takes_a_few_rows_and_one_verifying_pass(method):
    A, b, _ = system(100_000, 20)
    watched = Watched(A)
    result = iskrylov.solve(watched, b, method=method, rtol=1e-10, rng=0)
    assert result.converged and result.residual_norm == pytest.approx(np.linalg.norm(b - A @ result.x), abs=1e-13)
    assert 1 < watched.passes < 1.25 and max(watched.reads) < len(A) / 50


@METHODS
def test_without_verifying_the_result_says_so(method):
    A, b, x = system(100_000, 20)
    watched = Watched(A)
    result = iskrylov.solve(watched, b, method=method, verify=False, rng=0)
    assert result.converged and result.residual_sampled and "sample" in result.message
    assert watched.passes < 0.25 and error(result.x, x) < 1e-6


@METHODS
def test_the_verifying_pass_finds_rare_rows(method):
    A = system(60_000, 20)[0]
    A[:, :3] = 0
    A[[17, 31_000, 59_999], [0, 1, 2]] = 0.01
    watched = Watched(A)
    result = iskrylov.solve(watched, A @ np.ones(20), method=method, rtol=1e-10, rng=0)
    assert result.converged and error(result.x, np.ones(20)) < 1e-6 and watched.passes < 6


@METHODS
@pytest.mark.parametrize("shape", [(3000, 30, 20), (40, 300, 40), (1, 1, 1), (200, 200, 200)])
def test_any_shape_and_rank(method, shape):
    A, b, x = system(*shape)
    result = iskrylov.solve(Watched(A), b, method=method, rng=0)
    assert result.converged and error(result.x, x) < 1e-6


@METHODS
def test_noise_is_found(method):
    A, b, _ = system(5000, 10)
    b += 1e-5 * np.random.default_rng(1).standard_normal(5000)
    assert iskrylov.solve(Watched(A), b, method=method, rng=0).status == "inconsistent"
    assert error(iskrylov.lstsq(Watched(A), b).x, np.linalg.lstsq(A, b)[0]) < 1e-7


def test_nan_is_placed_within_the_whole_matrix():
    A, b, _ = system(5000, 10)
    A[4321, 7] = np.nan
    with pytest.raises(ValueError, match=r"A\[4321, 7\] is NaN"):
        iskrylov.solve(Watched(A), b, rng=0)


def test_a_direct_solver_does_not_load_it():
    A, b, _ = system()
    with pytest.raises(iskrylov.NotApplicable, match="in memory"):
        iskrylov.solve(Watched(A), b, method="pinv")
