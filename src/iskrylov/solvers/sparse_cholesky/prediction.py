"""What a sparse Cholesky factor would cost, from its pattern alone."""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np

_AMD_INFO, _AMD_ENTRIES, _AMD_FLOPS = 20, 9, 11
"""The length of AMD's report, and the places in it of the entries of L and of the multiplications for LDLᵀ."""


class Fill(NamedTuple):
    """Of the factor."""

    entries: float
    flops: float


def envelope(G: Any) -> Fill:
    """A quick upper bound, under the reverse Cuthill–McKee order. Minimum degree nearly always does better."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = G.shape[0]
    place = np.empty(size, np.int32)
    place[reverse_cuthill_mckee(G, symmetric_mode=True)] = np.arange(size)
    first = np.minimum.reduceat(place[G.indices], G.indptr[:-1])
    heights = np.cumsum(np.bincount(first, minlength=size)) - np.arange(1.0, size + 1)
    return Fill(float(heights.sum()), float(np.square(heights).sum()) / 2)


def minimum_degree(G: Any) -> Fill:
    """By the very ordering that qdldl will use, where its library lets us call that; else the envelope."""
    order = _amd()
    if order is None:
        return envelope(G)
    arrays = G.indptr.astype(np.int64), G.indices.astype(np.int64), np.empty(G.shape[0], np.int64)
    report = np.zeros(_AMD_INFO)
    if order(G.shape[0], *(array.ctypes.data for array in arrays), None, report.ctypes.data) < 0:
        return envelope(G)
    return Fill(report[_AMD_ENTRIES], report[_AMD_FLOPS])


@cache
def _amd() -> Any:
    import qdldl

    try:
        order = ctypes.CDLL(qdldl.__file__).amd_l_order
    except (OSError, AttributeError):
        return None
    order.argtypes, order.restype = [ctypes.c_int64, *[ctypes.c_void_p] * 5], ctypes.c_int64
    return order
