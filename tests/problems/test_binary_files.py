"""NumPy, MATLAB and HDF5."""

import pickle

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from iskrylov.io import hdf5 as hdf5_format
from iskrylov.io.common import Hints
from iskrylov.problems.files import read_system

A, B = np.array([[1.5, 0], [0, 2], [3, 4]]), np.array([7.0, 8, 9])
CSC = scipy.sparse.csc_array(A)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/A"], file["run/b"] = A, B


def matlab_7_3(path, sparse):
    """MATLAB stores arrays transposed, after a header of 512 bytes."""
    with h5py.File(path, "w", userblock_size=512) as file:
        problem = file.create_group("Problem")
        problem["b"], problem["title"] = B[None], np.frombuffer("xyz".encode("utf-16-le"), np.uint16)[:, None]
        problem["title"].attrs["MATLAB_class"] = np.bytes_("char")
        if sparse:
            problem["A/data"], problem["A/ir"], problem["A/jc"] = CSC.data, CSC.indices, CSC.indptr
            problem["A"].attrs["MATLAB_sparse"] = np.uint64(3)
        else:
            problem["A"] = A.T
        for name in "Ab":
            problem[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "dense.npy": (lambda path: np.save(path, np.asfortranarray(A)), False),
    "named.npz": (lambda path: np.savez_compressed(path, A=A, b=B, x=np.ones(2)), True),
    "unnamed.npz": (lambda path: np.savez(path, A), False),
    "sparse.npz": (lambda path: scipy.sparse.save_npz(path, CSC), False),
    "plain.mat": (lambda path: scipy.io.savemat(path, {"M": A, "b": B, "note": "text"}), True),
    "struct.mat": (lambda path: scipy.io.savemat(path, {"Problem": {"A": CSC, "b": B[:, None], "id": 3}}), True),
    "dense73.mat": (lambda path: matlab_7_3(path, False), True),
    "sparse73.mat": (lambda path: matlab_7_3(path, True), True),
    "nested.h5": (hdf5, True),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format(tmp_path, name):
    write, has_b = WRITERS[name]
    write(tmp_path / name)
    contents = read_system(tmp_path / name)
    assert np.array_equal(scipy.sparse.csr_array(contents.A).toarray(), A)
    assert np.array_equal(contents.b, B) if has_b else contents.b is None


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name][0](path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(ValueError, match=f"{name}: .*truncated"):
        read_system(path)


def test_two_matrices_need_a_choice(tmp_path):
    np.savez(tmp_path / "two.npz", K=A, M=2 * A)
    with pytest.raises(ValueError, match="could be any of 'K', 'M'"):
        read_system(tmp_path / "two.npz")
    assert np.array_equal(read_system(tmp_path / "two.npz", Hints(variable="M")).A, 2 * A)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_pickles_are_never_loaded(tmp_path):
    objects = np.array([[Tripwire()] * 2] * 2)
    np.save(tmp_path / "A.npy", objects)
    np.savez(tmp_path / "A.npz", A=objects)
    (tmp_path / "A.pkl").write_bytes(pickle.dumps(objects))
    for name in ("A.npy", "A.npz", "A.pkl"):
        with pytest.raises(ValueError, match="pickle"):
            read_system(tmp_path / name)


def test_a_header_beyond_memory_is_refused(tmp_path):
    with (tmp_path / "A.npy").open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)})
    with h5py.File(tmp_path / "A.h5", "w") as file:
        file.create_dataset("A", (10**7, 10**7), float, chunks=(10, 10))
    for name, message in (("A.npy", "the header promises"), ("A.h5", "GB of memory")):
        with pytest.raises(ValueError, match=message):
            read_system(tmp_path / name)


def test_a_large_dense_matrix_stays_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5_format, "STREAM_BYTES", 10)
    np.save(tmp_path / "A.npy", A)
    hdf5(tmp_path / "A.h5")
    assert isinstance(read_system(tmp_path / "A.npy").A, np.memmap)
    assert isinstance(read_system(tmp_path / "A.h5").A, h5py.Dataset)
