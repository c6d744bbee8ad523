"""The BLAS's product of matrices, for compiled code to call on blocks that lie inside longer arrays."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from iskrylov.toolkit import helper

_ARGUMENTS = 13
_INTEGER_BYTES = 4
_limiting = threading.Lock()


class Gemm(NamedTuple):
    """The routine, and room for its arguments, which Fortran takes by address. Each thread needs its own."""

    routine: Any
    integers: np.ndarray
    letters: np.ndarray
    scalars: np.ndarray

    @classmethod
    def of(cls, dtype: np.dtype) -> "Gemm":
        """For real or complex numbers in double precision."""
        routine = _routine("zgemm" if dtype.kind == "c" else "dgemm")
        letters = np.array([ord("N"), ord("C")], np.uint8)
        return cls(routine, np.zeros(5, np.int32), letters, np.array([-1, 0], dtype))


@cache
def _routine(name: str) -> Any:
    from numba.extending import get_cython_function_address

    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * _ARGUMENTS)
    return signature(get_cython_function_address("scipy.linalg.cython_blas", name))


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """For work that has threads of its own, which the BLAS's would only get in the way of.

    The limit holds for the whole process, so callers take turns. Otherwise one could leave the other's in force.
    """
    with _limiting, _blas_libraries().limit(limits=1):
        yield


@cache
def _blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401  # Its BLAS must be loaded, to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@helper
def subtract_product(
    gemm: Gemm, A: np.ndarray, a_height: int, C: np.ndarray, c_height: int, m: int, n: int, k: int, beta: float
) -> None:
    """C ← βC − ABᴴ, where A is m×k and B is its first n rows.

    Each is stored by columns from the start of its array, and its columns are a height apart.
    """
    gemm.integers[0] = m
    gemm.integers[1] = n
    gemm.integers[2] = k
    gemm.integers[3] = a_height
    gemm.integers[4] = c_height
    gemm.scalars[1] = beta
    integers = np.int64(gemm.integers.ctypes.data)
    letters = np.int64(gemm.letters.ctypes.data)
    scalars = np.int64(gemm.scalars.ctypes.data)
    gemm.routine(
        letters,
        letters + 1,
        integers,
        integers + _INTEGER_BYTES,
        integers + 2 * _INTEGER_BYTES,
        scalars,
        A.ctypes.data,
        integers + 3 * _INTEGER_BYTES,
        A.ctypes.data,
        integers + 3 * _INTEGER_BYTES,
        scalars + gemm.scalars.itemsize,
        C.ctypes.data,
        integers + 4 * _INTEGER_BYTES,
    )
