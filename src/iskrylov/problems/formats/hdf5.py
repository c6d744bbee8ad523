"""The nodes of an HDF5 file, as h5py, AnnData and MATLAB write them."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from iskrylov.problems.formats.common import FormatError, require_room
from iskrylov.problems.formats.variables import Variable

STREAM_BYTES = 2**28
"""A dense matrix larger than this stays on disk, in the formats that allow it."""
MATLAB_NUMBERS = {"double", "single", "logical", "sparse", *(f"{u}int{8 << k}" for u in ("", "u") for k in range(4))}


def variables(name: str, node: Any) -> dict[str, Variable] | None:
    """The node's array, if it is one; or None for a group that is to be looked into."""
    kind = node.attrs.get("MATLAB_class")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if kind not in (None, "struct", *MATLAB_NUMBERS) or "MATLAB_empty" in node.attrs:
        return {}
    if hasattr(node, "keys"):
        shape = _sparse_shape(node)
        return None if shape is None else {name: Variable(shape, partial(_sparse_group, node, shape))}
    if getattr(node, "shape", None) and (node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag")):
        return {name: Variable(node.shape[:: -1 if kind else 1], partial(read_dataset, node, kind is not None))}
    return {}


def read_dataset(node: Any, transposed: bool) -> Any:
    """Its values; or if it is large, the node itself."""
    large = node.ndim == 2 and min(node.shape) > 1 and node.nbytes > STREAM_BYTES
    # A dataset with no storage has a size in its header alone.
    if large and not transposed and not node.dtype.names and (node.is_virtual or node.id.get_storage_size()):
        require_room(node.shape, 0)
        return node
    require_room(node.shape, node.size, node.dtype.itemsize)
    values = node[()]
    values = values["real"] + 1j * values["imag"] if values.dtype.names else values
    return values.T if transposed else values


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
