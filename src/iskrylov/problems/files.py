"""Reading a system from a file of any supported kind, and writing a solution."""

import bz2
import gzip
import io
import lzma
import tarfile
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from iskrylov.atomic import replacing
from iskrylov.core.problem import Problem
from iskrylov.errors import flag, one_of, require_memory, whole_number
from iskrylov.io import binary, boeing, libsvm, matrix_market, octave, table
from iskrylov.io.common import Contents, FormatError, Hints, decode, plain_numbers
from iskrylov.io.margins import UNSURE_OF_HEADER
from iskrylov.matrices.labels import require_one_order
from iskrylov.matrices.masks import unmasked

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_TEXT_OVERHEAD = 16
"""Parsing text takes about this many times its size."""
OUTPUT_SUFFIXES = (".npy", ".mtx", ".txt", ".csv", ".tsv", ".dat", ".out", "")


def from_file(
    rng: np.random.Generator,
    *,
    path: str,
    variable: str | None = None,
    columns: int | None = None,
    index_base: int | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    row_names: bool | None = None,
) -> Problem:
    """A matrix from a file. In a study, a relative path starts at the study file."""
    contents = read_system(Path(path), checked_hints(variable, columns, index_base, decimal, header, row_names))
    return Problem(contents.A, contents.b, notes=tuple(contents.notes))


def checked_hints(
    variable: str | None,
    columns: int | None,
    index_base: int | None,
    decimal: str | None,
    header: bool | None,
    row_names: bool | None,
) -> Hints:
    """The user's hints, each within its range."""
    if index_base not in (None, 0, 1):
        raise ValueError(f"the index base must be 0 or 1, not {index_base!r}")
    return Hints(
        variable,
        None if columns is None else whole_number("columns", columns),
        index_base,
        None if decimal is None else one_of("decimal", decimal, (".", ",")),
        None if header is None else flag("header", header),
        None if row_names is None else flag("row_names", row_names),
    )


def read_system(path: Path, hints: Hints = Hints()) -> Contents:  # noqa: B008
    """A, with b if the file has one. Any fault is a ValueError of one line that names the file."""
    contents = _read_matrix(path, hints)
    if contents.numbered and contents.A.shape[0] != contents.A.shape[1]:
        raise ValueError(f"{path}: line 1: {UNSURE_OF_HEADER}")
    return contents


def read_pair(matrix: Path, side: Path, hints: Hints) -> tuple[Contents, Contents]:
    """A, and one or more right-hand sides from a file of their own. Each shows whether the other has a header."""
    contents = _read_matrix(matrix, hints)
    unsure = f"{matrix}: line 1: {UNSURE_OF_HEADER}"
    try:
        sides = read_vector(side, contents.A.shape[0], hints, several=True)
    except ValueError as error:
        raise ValueError(f"{error}; {unsure}" if contents.numbered else error) from error
    if contents.numbered and sides.numbered:
        raise ValueError(unsure)
    require_one_order(contents.row_labels, sides.row_labels, f"the rows in {matrix}", f"those in {side}")
    return contents, sides


def _read_matrix(path: Path, hints: Hints) -> Contents:
    contents = _read(path, hints)
    if len(contents.A.shape) != 2 or not min(contents.A.shape):
        raise ValueError(f"{path}: expected a matrix, found an array of shape {contents.A.shape}")
    if contents.b is not None:
        m, b = contents.A.shape[0], _dense(contents.b)
        if b.ndim == 2 and b.shape[0] == m and b.shape[1] > 1:
            contents.notes.append(f"of its {b.shape[1]} right-hand sides, the first is taken")
            b = b[:, 0]
        contents.b = b.ravel()
    return contents


def read_vector(path: Path, length: int, hints: Hints = Hints(), several: bool = False) -> Contents:  # noqa: B008
    """A row or a column of this length, or with `several` a matrix of such columns. `hints` are those given for A."""
    contents = _read(path, Hints(length=length, decimal=hints.decimal, header=hints.header or None))
    vector = _dense(contents.A)
    if several and vector.ndim == 2 and vector.shape[0] == length and vector.shape[1] > 1:
        contents.notes.append(f"its {vector.shape[1]} columns are each a right-hand side")
        return replace(contents, A=vector)
    if vector.size != length or max(vector.shape, default=1) != length:
        shape = "×".join(map(str, vector.shape))
        raise ValueError(f"{path}: expected {length} values, one for each row of the matrix, and found {shape}")
    return replace(contents, A=vector.ravel())


def write_vector(path: Path, x: np.ndarray) -> None:
    """Write x at full precision, as .npy, as .mtx, or else as text."""
    with replacing(path) as draft, draft.open("wb") as stream:
        if path.suffix.lower() == ".npy":
            np.save(stream, x)
        elif path.suffix.lower() == ".mtx":
            scipy.io.mmwrite(stream, x.astype(np.promote_types(x.dtype, float)).reshape(len(x), -1), symmetry="general")
        else:
            between = {".csv": ",", ".tsv": "\t"}.get(path.suffix.lower(), " ")
            stream.writelines(f"{between.join(map(repr, row))}\n".encode() for row in x.reshape(len(x), -1).tolist())


def _dense(array: Any) -> np.ndarray:
    return array.toarray() if scipy.sparse.issparse(array) else unmasked("b", array[()])


def _read(path: Path, hints: Hints) -> Contents:
    try:
        contents = _by_content(path if path.is_file() else io.BytesIO(path.read_bytes()), path.name.lower(), hints)
        if contents.A.dtype.kind not in "biufc":
            raise FormatError(f"expected numbers, found {contents.A.dtype}")
        return contents
    except FormatError as error:
        cause = str(error)
    except OSError as error:
        cause = error.strerror if error.filename else f"the file is damaged or truncated ({error})"  # type: ignore[assignment]
    except Exception as error:  # The libraries' readers raise all sorts on a damaged file.
        known = isinstance(error, ValueError) and "memory" in str(error)
        cause = str(error) if known else f"the file is damaged or truncated ({error or type(error).__name__})"
    raise ValueError(f"{path}: {' '.join(cause.split())}")


def _by_content(source: binary.Source, name: str, hints: Hints, depth: int = 0) -> Contents:
    with binary.opened(source) as stream:
        head = stream.read(1024)
    if not head:
        raise FormatError("the file is empty")
    unpack = next((opener for magic, opener in _UNPACKERS.items() if head.startswith(magic)), None)
    if unpack and depth < 3:
        with binary.opened(source) as stream, unpack(stream) as unpacked:
            return _by_content(_within_memory(unpacked), name.rpartition(".")[0], hints, depth + 1)
    if head[257:262] == b"ustar" and depth < 3:
        return _from_archive(source, hints, depth + 1)
    if head.startswith(b"\x93NUMPY"):
        return binary.read_npy(source)
    if head.startswith(b"Octave-1-"):
        raise FormatError("Octave's binary format is not read: save it as text, or with -v7 or -hdf5")
    if head.startswith((b"X\n\x00", b"RDX")):
        raise FormatError("R's own format is not read: use write.csv, or Matrix::writeMM")
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        raise FormatError("classic netCDF is not read: convert it to netCDF-4, as with nccopy -4")
    if head.startswith(b"PK"):
        return binary.read_npz(source, hints)
    if _HDF5 in (head[:8], head[512:520]):
        return binary.read_hdf5(source, hints)
    if head.startswith((b"MATLAB 5", b"MATLAB 7")) or (name.endswith(".mat") and 0 in head[:4]):
        return binary.read_matlab(source, hints)
    with binary.opened(source) as stream:
        require_memory(_TEXT_OVERHEAD * stream.seek(0, io.SEEK_END), "reading this much text")
        stream.seek(0)
        return _from_text(decode(stream.read()), name, hints)


def _from_text(text: str, name: str, hints: Hints) -> Contents:
    if "\x00" in text or text.startswith("€"):
        raise FormatError("this is not a known binary format, and pickles are never loaded")
    if octave.SIGN.search(text, 0, 2000):
        return octave.read_text(text, hints)
    if boeing.SIGN.search(text, 0, 1000):
        contents = boeing.read(text)
        return contents if hints.length is None or contents.b is None else Contents(contents.b)
    text = plain_numbers(text)
    if matrix_market.BANNER.search(text, 0, 2000) or name.endswith((".mtx", ".mm")):
        return matrix_market.read(text)
    if libsvm.SIGN.search(text, 0, 100_000) or name.endswith((".libsvm", ".svm", ".svmlight")):
        contents = libsvm.read(text, hints)
        return contents if hints.length is None else Contents(contents.b)
    return table.read(text, hints)


def _from_archive(source: binary.Source, hints: Hints, depth: int) -> Contents:
    """SuiteSparse packs NAME/NAME.mtx, or NAME.rb, with NAME_b.mtx and other extras. Nothing is extracted to disk."""
    with binary.opened(source) as stream, tarfile.open(fileobj=stream) as archive:
        files = {PurePosixPath(member.name): member for member in archive if member.isfile()}
        files = {
            path: member
            for path, member in files.items()
            if path.suffix.lower() in (".mtx", ".rb") and path.name[0] != "."
        }
        mains = [path for path in files if not any(path.stem.startswith(f"{other.stem}_") for other in files)]
        if len(mains) != 1:
            raise FormatError(f"expected one .mtx or .rb matrix in the archive, found {len(mains)}")

        def read(path: PurePosixPath) -> Any:
            try:
                return _by_content(_within_memory(archive.extractfile(files[path])), path.suffix, Hints(), depth).A
            except FormatError as error:
                raise FormatError(f"{path}: {error}") from error

        side = next((path for path in files if path.stem == f"{mains[0].stem}_b"), None)
        if hints.length is not None:
            return Contents(read(side or mains[0]))
        return Contents(read(mains[0]), read(side) if side else None)


def _within_memory(stream: Any) -> io.BytesIO:
    held = io.BytesIO()
    while piece := stream.read(2**26):
        require_memory(2 * held.tell(), "unpacking it")
        held.write(piece)
    held.seek(0)
    return held
