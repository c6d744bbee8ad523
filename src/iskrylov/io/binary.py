"""NumPy, MATLAB and HDF5 files."""

import contextlib
import io
import math
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from iskrylov.io import frames, hdf5, octave
from iskrylov.io.common import Contents, FormatError, Hints, require_room
from iskrylov.io.hdf5 import valid
from iskrylov.io.variables import Variable, choose

Source = Path | IO[bytes]


def read_npy(source: Source) -> Contents:
    """One array."""
    if not isinstance(source, Path):
        require_room(*_npy_header(source))
        source.seek(0)
        return Contents(np.load(source, allow_pickle=False))
    with source.open("rb") as stream:
        shape, count, itemsize = _npy_header(stream)
        held = source.stat().st_size - stream.tell()
    if held < count * itemsize:
        raise FormatError(f"the header promises {count * itemsize} bytes and there are {held}: it may be truncated")
    large = len(shape) == 2 and held > hdf5.STREAM_BYTES
    require_room(shape, 0 if large else count, itemsize)
    return Contents(np.load(source, mmap_mode="r" if large else None, allow_pickle=False))


def read_npz(source: Source, hints: Hints) -> Contents:
    """Named arrays, or a matrix from `scipy.sparse.save_npz`."""
    with zipfile.ZipFile(source) as archive:
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    headers[member.removesuffix(".npy")] = header = _npy_header(stream, numeric=False)
                require_room(*header)
        if not headers:
            raise FormatError("this zip archive holds no NumPy arrays; save a spreadsheet as CSV")

        def load(name: str) -> np.ndarray:
            with archive.open(f"{name}.npy") as stream:
                return np.lib.format.read_array(stream, allow_pickle=False)

        if not {"format", "shape", "data"} <= headers.keys():
            return choose({name: Variable(header[0], partial(load, name)) for name, header in headers.items()}, hints)
        require_room(tuple(map(int, load("shape"))), headers["data"][1])
    if not isinstance(source, Path):
        source.seek(0)
    return Contents(valid(scipy.sparse.load_npz(source)))


def read_matlab(source: Source, hints: Hints) -> Contents:
    """Versions 4 to 7: plain variables and the fields of structs, such as SuiteSparse's `Problem`."""
    arrays: dict[str, Any] = {}
    title = ""
    for part, listing in _listed_parts(source):
        names = []
        for name, shape, kind in listing:
            if kind in (*hdf5.MATLAB_NUMBERS, "struct") and not name.startswith("__"):
                require_room(shape, 0 if kind in ("sparse", "logical") else math.prod(shape))
                names.append(name)
        loaded = scipy.io.loadmat(part, variable_names=names, spmatrix=False)
        for name in names:
            arrays.update(_numeric(name, loaded[name]))
        with contextlib.suppress(KeyError, ValueError, IndexError, TypeError):
            title = str(loaded["Problem"]["name"].item().item())

    # Structs within structs are mostly settings, so they count only if there is no other matrix, or if asked for.
    shallow = {name: array for name, array in arrays.items() if name.count("/") < 2}
    if hints.variable is None and any(min(array.shape) > 1 for array in shallow.values()):
        arrays = shallow
    variables = {name: Variable(array.shape, partial(valid, array)) for name, array in arrays.items()}
    return replace(choose(variables, hints), name=title)


def _listed_parts(source: Source) -> list[tuple[Source, list[Any]]]:
    """The file, with the name, the shape and the class of each of its variables."""
    try:
        return [(source, scipy.io.whosmat(source))]
    except TypeError:  # SciPy cannot list a file that holds a class object, but can split it.
        with opened(source) as stream:
            split = scipy.io.matlab.varmats_from_mat(stream)
        return [(part, scipy.io.whosmat(part)) for name, part in split if name not in ("None", "")]


def _numeric(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Objects and function handles are subclasses of the array, and are left shut."""
    if type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _numeric(f"{name}/{field}", value[field].item())
    elif hasattr(value, "dtype") and value.dtype.kind in "biufc" and min(value.shape):
        yield name, value


def read_hdf5(source: Source, hints: Hints) -> Contents:
    """Datasets and sparse groups at any depth. This includes netCDF-4, and the HDF5 of other programs."""
    import h5py

    with opened(source) as stream:
        header = stream.read(128)
    from_julia = header.startswith((b"HDF5-based Julia Data Format", b"Julia data file"))
    variables: dict[str, Variable] = {}
    passed_over = ["#"]  # MATLAB's own groups start with this.
    if from_julia:
        passed_over += ["_types/", "_refs/", "_creator/"]

    def visit(name: str, node: Any) -> None:
        if name.startswith(tuple(passed_over)):
            return
        found = _variables_in_node(name, node, from_julia)
        if found is None:
            return
        variables.update(found)
        if isinstance(node, h5py.Group):
            passed_over.append(f"{name}/")

    file = h5py.File(source, "r")
    file.visititems(visit)
    contents = choose(variables, hints)
    if _is_in_memory(contents.A) and _is_in_memory(contents.b):
        file.close()
    return contents


def _variables_in_node(name: str, node: Any, from_julia: bool) -> dict[str, Variable] | None:
    """None for a group that is to be looked into."""
    for program in (octave, frames):
        if program.holds_variable(node):
            return program.hdf5_variables(name, node)
    return hdf5.variables(name, node, from_julia)


def _is_in_memory(array: Any) -> bool:
    return array is None or isinstance(array, np.ndarray) or hasattr(array, "tocsr")


def opened(source: Source) -> IO[bytes]:
    """A stream of its own, from the start."""
    return source.open("rb") if isinstance(source, Path) else io.BytesIO(source.getvalue())  # type: ignore[attr-defined]


def _npy_header(stream: IO[bytes], numeric: bool = True) -> tuple[tuple[int, ...], int, int]:
    """The shape, the number of entries and the bytes in each."""
    major, _ = np.lib.format.read_magic(stream)
    read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if numeric and dtype.hasobject:
        raise FormatError("it holds pickled Python objects, which are never loaded; save a numeric array")
    return shape, math.prod(shape), dtype.itemsize
