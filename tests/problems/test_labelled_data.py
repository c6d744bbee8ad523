"""Containers and files that say more than their numbers do: labels, missing cells, packing and layout."""

import warnings

import dask.array
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray

import iskrylov
from iskrylov.io import hdf5
from iskrylov.io.common import Hints
from iskrylov.problems.files import read_system

with warnings.catch_warnings(action="ignore"):  # Of the size of NumPy's arrays, which NumPy itself filters out.
    import netCDF4

A = np.array([[2.0, 1, 0.5], [0, 3, 1], [1, 0, 4.25]])
X = np.array([1.0, 2, 3])
ROWS = {
    "text": list("pqr"),
    "numbers": [0, 1, 2],
    "missing": [1.5, np.nan, 2],
    "repeated": list("ppq"),
    "levels": pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]),
    "dates": pd.date_range("2020", periods=3),
}


@pytest.mark.parametrize("rows", ROWS.values(), ids=ROWS)
def test_the_same_labels_in_another_order_are_refused(rows):
    frame, b = pd.DataFrame(A, rows, list("xyz")), pd.Series(A @ X, rows)
    calls = [
        lambda b: iskrylov.solve(frame, b),
        lambda b: iskrylov.lstsq(frame, b.to_frame()),
        iskrylov.prepare(frame).solve,
    ]
    for call in calls:
        assert np.allclose(call(b).x, X) and np.allclose(call(b.set_axis(list("uvw"))).x, X)
        with pytest.raises(ValueError, match="labels of A's rows and of b disagree"):
            call(b[::-1])


def test_so_they_are_in_every_argument_and_across_libraries():
    array, b = xarray.DataArray(A, {"row": list("pqr"), "column": list("xyz")}), A @ X
    backwards = pd.Series(X, list("zyx"))
    cases = [
        {"b": xarray.DataArray(b, {"row": list("rqp")})},
        {"b": pd.Series(b, list("qpr"))},
        {"b": b, "x0": backwards},
        {"b": b, "x_true": backwards},
        {"b": b, "left": pd.DataFrame(np.eye(3), columns=list("rqp"))},
        {"b": b, "right": pd.DataFrame(np.eye(3), list("zyx"))},
    ]
    for arguments in cases:
        with pytest.raises(ValueError, match="disagree"):
            iskrylov.solve(array, **arguments)
    assert iskrylov.solve(array, xarray.DataArray(b), backwards[::-1]).converged
    problem = {"name": lambda rng: iskrylov.Problem(array, pd.Series(b, list("qpr"))), "rhs": "own"}
    assert "disagree" in iskrylov.run_study({"trials": 1, "problems": [problem], "solvers": ["qr"]})["message"].item()


@pytest.mark.parametrize("kind", ["csv", "h5", "nc"])
def test_so_they_are_in_files(kind, cli):
    def save(table, name):
        if kind == "nc":
            xarray.DataArray(table, name=name).to_netcdf(f"{name}.nc", engine="h5netcdf")
        else:
            table.to_csv(f"{name}.csv") if kind == "csv" else table.to_hdf(f"{name}.h5", key=name)

    rows = ["one", "two", "six"]
    save(pd.DataFrame(A, rows, ["u", "v", "w"]), "A")
    for order, status in (1, 0), (-1, 2):
        save(pd.Series(A @ X, rows, name="b")[::order], "b")
        run = cli(f"solve A.{kind} b.{kind}")
        assert run.status == status and ("disagree" in run.err) == bool(status)


def netcdf(path, values, kind="f8", dimensions=("i", "j"), **attributes):
    """Written by netCDF's own library, which packs the values and fills the masked ones."""
    with netCDF4.Dataset(path, "w") as file:
        for name, size in zip(dimensions, values.shape, strict=True):
            file.createDimension(name, size)
        variable = file.createVariable("A", kind, dimensions, fill_value=attributes.pop("_FillValue", None))
        variable.setncatts(attributes)
        variable[:] = values
        file.createVariable("b", "f8", "i")[:] = np.arange(len(values))
    return path


def test_a_missing_cell_is_refused_with_its_place_in_any_container(tmp_path, rng):
    tall = np.ma.array(rng.standard_normal((5000, 4)))
    tall[4321, 2] = np.ma.masked
    with netCDF4.Dataset(netcdf(tmp_path / "A.nc", tall)) as file:
        for given in file["A"], tall, list(tall), dask.array.from_array(tall, 1000, asarray=False):
            with pytest.raises(ValueError, match=r"masked entries.*A\[4321, 2\]"):
                iskrylov.lstsq(given, file["b"])
    with netCDF4.Dataset(tmp_path / "A.nc", "a") as file:
        file["A"][4321, 2], file["b"][7] = 1, np.ma.masked
        with pytest.raises(ValueError, match=r"b\[7\]"):
            iskrylov.lstsq(file["A"], file["b"])
        assert iskrylov.lstsq(file["A"], np.ones(5000)).converged


PACKINGS = [
    ("i2", {"scale_factor": 0.01}),
    ("i2", {"scale_factor": np.float32(0.25), "add_offset": np.float32(10), "_FillValue": -1}),
    ("i1", {"scale_factor": 0.025, "_Unsigned": "true", "_FillValue": -1}),
    ("f4", {"missing_value": np.float32(-99.9)}),
    ("i4", {"scale_factor": 0.25, "valid_range": np.array([0, 100], "i4")}),
    ("f8", {}),
]


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize(("kind", "attributes"), PACKINGS)
def test_a_netcdf_file_is_unpacked_and_its_missing_cells_refused(kind, attributes, streamed, tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5, "STREAM_BYTES", 0 if streamed else 2**28)
    found = read_system(netcdf(tmp_path / "whole.nc", A, kind, **attributes))
    assert isinstance(found.A, np.ndarray) != streamed
    assert np.allclose(iskrylov.solve(found.A, found.b).x, np.linalg.solve(A, [0, 1, 2]))
    with pytest.raises(ValueError, match=r"missing.*A\[1, 2\]"):
        iskrylov.solve(
            read_system(netcdf(tmp_path / "gap.nc", np.ma.array(A, mask=np.arange(9) == 5), kind, **attributes)).A, X
        )


def test_the_valid_range_and_the_names_of_dimensions_are_heeded(tmp_path):
    with pytest.raises(ValueError, match=r"A\[2, 2\]"):
        read_system(netcdf(tmp_path / "range.nc", A, valid_max=4.0))
    with pytest.raises(ValueError, match="b runs along 'i', which is the columns of A"):
        read_system(netcdf(tmp_path / "turned.nc", A, dimensions=("j", "i")))


@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
def test_a_frame_from_to_hdf_keeps_all_its_columns_in_order(tmp_path):
    frame, path = (
        pd.DataFrame({"u": [0.5, 1, 2], "n": [1, 2, 4], "v": [3.5, 0, 1], "t": [True, False, True]}),
        tmp_path / "f.h5",
    )
    levels = pd.MultiIndex.from_product([["b", "a"], ["d", "c"]])
    for variant in frame, frame.astype(float), frame.set_axis([3, 1, 2, 0], axis=1), frame.set_axis(levels, axis=1):
        variant.to_hdf(path, key="data", mode="w")
        pd.Series(X).to_hdf(path, key="b")
        found = read_system(path)
        assert np.array_equal(found.A, frame.to_numpy(float)) and np.array_equal(found.b, X)
    assert read_system(path, Hints(variable="data/block0_values")).A.shape == (3, 2)
    for variant, how in (frame, "table"), (frame.assign(s="x"), "fixed"), (frame.assign(d=pd.Timestamp(0)), "fixed"):
        variant.to_hdf(path, key="data", mode="w", format=how)
        with pytest.raises(ValueError, match="pandas' to_hdf format"):
            read_system(path)


@pytest.mark.parametrize("matrix", [A, A[:, :2], A + 1j * A.T])
def test_julias_arrays_are_read_by_columns(matrix, tmp_path):
    def jld2(stored):
        path = tmp_path / "system.jld2"
        with h5py.File(path, "w", userblock_size=512) as file:
            file["A"], file["b"] = stored, X
        with path.open("r+b") as file:
            file.write(b"HDF5-based Julia Data Format, version 0.1.1\0 (Julia 1.10.0 64-bit LE)\0")
        return path

    stored = matrix.T.copy()
    found = read_system(jld2(stored.view([("re", float), ("im", float)]) if stored.dtype.kind == "c" else stored))
    assert np.array_equal(found.A, matrix) and np.array_equal(found.b, X)
    with pytest.raises(ValueError, match="Julia's own types"):
        read_system(jld2(np.zeros((), [("m", int), ("n", int), ("colptr", int)])))
