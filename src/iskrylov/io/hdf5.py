"""The nodes of an HDF5 file, as h5py, netCDF, AnnData, MATLAB and Julia write them."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from iskrylov.io import netcdf
from iskrylov.io.common import FormatError, require_room
from iskrylov.io.variables import Variable
from iskrylov.matrices.masks import unmasked

STREAM_BYTES = 2**28
"""A dense matrix larger than this stays on disk, in the formats that allow it."""
_COMPLEX_PARTS = ("real", "imag"), ("re", "im"), ("re_", "im_")
MATLAB_NUMBERS = {"double", "single", "logical", "sparse", *(f"{u}int{8 << k}" for u in ("", "u") for k in range(4))}


def variables(name: str, node: Any, from_julia: bool) -> dict[str, Variable] | None:
    """The node's array, if it is one; or None for a group that is to be looked into.

    MATLAB and Julia store an array by columns, so that HDF5 sees its transpose.
    """
    kind = node.attrs.get("MATLAB_class")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if kind not in (None, "struct", *MATLAB_NUMBERS) or "MATLAB_empty" in node.attrs:
        return {}
    if hasattr(node, "keys"):
        shape = _sparse_shape(node)
        return None if shape is None else {name: Variable(shape, partial(_sparse_group, node, shape))}
    if not hasattr(node, "shape") or netcdf.is_placeholder(node):
        return {}
    if node.shape and (node.dtype.kind in "biufc" or node.dtype.names in _COMPLEX_PARTS):
        by_columns = from_julia or kind is not None
        load, labels = partial(read_dataset, node, by_columns), partial(netcdf.row_labels, node)
        shape = node.shape[:: -1 if by_columns else 1]
        return {name: Variable(shape, load, labels, netcdf.dimensions(node), netcdf.is_coordinate(node))}
    if from_julia and (name in ("A", "b", "rhs") or "colptr" in (node.dtype.names or ())):
        return {name: Variable((2, 2), partial(_refuse_julias, name))}
    return {}


def read_dataset(node: Any, transposed: bool) -> Any:
    """Its values; or if it is large, the node itself."""
    large = node.ndim == 2 and min(node.shape) > 1 and node.nbytes > STREAM_BYTES
    source = netcdf.Decoded(node) if netcdf.Decoded.applies_to(node) else node
    # A dataset with no storage has a size in its header alone.
    if large and not transposed and not node.dtype.names and (node.is_virtual or node.id.get_storage_size()):
        require_room(node.shape, 0)
        return source
    require_room(node.shape, node.size, source.dtype.itemsize)
    values = source[()]
    if parts := values.dtype.names:
        values = values[parts[0]] + 1j * values[parts[1]]
    try:
        return unmasked(node.name.rpartition("/")[2], values.T if transposed else values)
    except ValueError as error:
        raise FormatError(str(error)) from error


def _refuse_julias(name: str) -> None:
    raise FormatError(f"{name!r} is one of Julia's own types: save Array({name}), or write it with MatrixMarket.jl")


def _sparse_shape(group: Any) -> tuple[int, ...] | None:
    if "MATLAB_sparse" in group.attrs:
        return int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1
    if {"data", "indices", "indptr"} <= group.keys() and (
        shape := group.attrs.get("shape", group.get("shape"))
    ) is not None:
        return tuple(int(size) for size in shape)
    return None


def _sparse_group(group: Any, shape: tuple[int, ...]) -> Any:
    require_room(shape, 0)
    if "MATLAB_sparse" in group.attrs:
        if "data" not in group:
            return scipy.sparse.csr_array(shape)
        by_columns, parts = True, ("data", "ir", "jc")
    else:
        declared = str(group.attrs.get("encoding-type", group.attrs.get("format", "")))
        if shape[0] == shape[1] and not ("csr" in declared or "csc" in declared):
            raise FormatError(
                f"{group.name} may be stored by rows or by columns: give it a format attribute, csr or csc"
            )
        by_columns, parts = "csc" in declared or len(group["indptr"]) != shape[0] + 1, ("data", "indices", "indptr")
    data, indices, indptr = (np.ravel(read_dataset(group[part], False)) for part in parts)
    kind = scipy.sparse.csc_array if by_columns else scipy.sparse.csr_array
    return valid(kind((data, indices.astype(np.int64), indptr.astype(np.int64)), shape=shape))


def valid(array: Any) -> Any:
    """SciPy's conversions trust a sparse matrix's indices, and a damaged file would crash them."""
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)
    return array
