"""How kernels are compiled. numba is imported only when the first of them is called.

With NUMBA_DISABLE_JIT=1 nothing is compiled, and the same functions run as plain Python, where a debugger can follow.
"""

import threading
from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from operator import attrgetter
from typing import Any, TypeVar, cast

import numpy as np

from iskrylov.kernels import garbage, notice
from iskrylov.kernels.disk_cache import with_disk_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime there is no reference counting, and an allocation is a compile error.
# None of the fastmath flags assumes away NaN or infinity.
VECTOR: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# Sums kept in order are not vectorised, which on short sparse rows is faster than gathering.
SCALAR: dict[str, Any] = {**VECTOR, "fastmath": {"contract"}}
_NOT_CALLED_FROM_PYTHON = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_HELPER = {**VECTOR, **_NOT_CALLED_FROM_PYTHON}
_INLINED = {**_HELPER, "forceinline": True}

_lock = threading.RLock()
_extensions: list[Callable[[], object]] = [notice.listen, garbage.listen]


def extension(register: Callable[[], object]) -> None:
    """Have `register` teach numba something, before anything more is compiled."""
    _extensions.append(register)


def load_numba() -> Any:
    """numba, with every extension registered."""
    with _lock:
        import numba

        while _extensions:
            register = _extensions.pop(0)
            register()
        return numba


def is_jit_disabled() -> bool:
    """Whether the user has set NUMBA_DISABLE_JIT."""
    return bool(load_numba().config.DISABLE_JIT)


def record_type(integers: tuple[str, ...] = (), floats: tuple[str, ...] = ()) -> np.dtype:
    """For an array of one record, through which a kernel can change scalars. Its fields read as attributes."""
    fields = [(name, "i8") for name in integers] + [(name, "f8") for name in floats]
    return np.dtype(fields)


def new_record(dtype: np.dtype) -> np.ndarray:
    """An array of one record, all zero."""
    if is_jit_disabled():  # A plain record has attributes only in compiled code.
        dtype = np.dtype((np.record, dtype))
    return np.zeros(1, dtype)


class Deferred:
    """Stands for a function that numba has yet to see, both in Python and in other compiled code."""

    def __init__(self, function: Callable[..., Any], build: Callable[[Callable[..., Any]], Any]) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self._build = build

    @cached_property
    def compiled(self) -> Any:
        """numba's own object."""
        load_numba()
        return self._build(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target

        compiled = self.compiled
        context = cpu_target.typing_context
        context.refresh()
        return context.resolve_value_type(compiled)

    # As a property, this puts no Python frame in between. Kernels are called by the thousand.
    __call__: Any = property(attrgetter("compiled"))

    def __reduce__(self) -> Any:
        return Deferred, (self.py_func, self._build)


def kernel(function: Function) -> Function:
    """Compile a function on its first call, and cache it on disk. It cannot allocate, and no index is checked."""
    return cast(Function, Deferred(function, _as_kernel))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, Deferred(function, partial(_jit, **_HELPER)))


def inlined(function: Function) -> Function:
    """A helper that is small, or takes too many arrays to be worth a call."""
    return cast(Function, Deferred(function, partial(_jit, **_INLINED)))


def unreordered(function: Function) -> Function:
    """An inlined helper whose arithmetic is done just as it is written."""
    return cast(Function, Deferred(function, partial(_jit, **{**_INLINED, "fastmath": False})))


def intrinsic(in_python: Callable[..., Any] | None = None) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator for a helper that writes its own LLVM code. With the JIT disabled, `in_python` runs instead."""
    return partial(Deferred, build=partial(_as_intrinsic, in_python))


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    return load_numba().njit(**options)(function)


def _as_kernel(function: Callable[..., Any]) -> Any:
    if is_jit_disabled():  # Compiled code overflows and divides by zero in silence, and kernels rely on that.
        return np.errstate(all="ignore")(function)
    return with_disk_cache(function, partial(_jit, function, nogil=True, no_cfunc_wrapper=True, **VECTOR))


def _as_intrinsic(in_python: Callable[..., Any] | None, function: Callable[..., Any]) -> Any:
    return in_python if is_jit_disabled() else load_numba().extending.intrinsic(function)
