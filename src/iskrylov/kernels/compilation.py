"""How kernels are compiled and cached. numba is imported only when the first of them is called."""

import contextlib
import hashlib
import inspect
import threading
import warnings
from collections.abc import Callable
from functools import cache, cached_property, partial, update_wrapper
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, cast

from iskrylov.kernels import notice

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime there is no reference counting, and an allocation is a compile error.
# None of the fastmath flags assumes away NaN or infinity.
VECTOR: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# Sums kept in order are not vectorised, which on short sparse rows is faster than gathering.
SCALAR: dict[str, Any] = {**VECTOR, "fastmath": {"contract"}}
_INTERNAL = {**VECTOR, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

_lock, _unsaid = threading.RLock(), threading.Lock()
_extensions: list[Callable[[], object]] = [notice.listen]


def extension(register: Callable[[], object]) -> None:
    """Have `register` teach numba something, before anything more is compiled."""
    _extensions.append(register)


def load_numba() -> Any:
    """numba, with every extension registered."""
    with _lock:
        import numba

        while _extensions:
            _extensions.pop(0)()
        return numba


class Deferred:
    """Stands for a function that numba has yet to see, both in Python and in other compiled code."""

    def __init__(self, function: Callable[..., Any], build: Callable[[Callable[..., Any]], Any]) -> None:
        update_wrapper(self, function)
        self.py_func, self._build = function, build

    @cached_property
    def compiled(self) -> Any:
        """numba's own object."""
        load_numba()
        return self._build(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target

        compiled, context = self.compiled, cpu_target.typing_context
        context.refresh()
        return context.resolve_value_type(compiled)

    # With no Python frame in between, since kernels are called by the thousand.
    __call__: Any = property(attrgetter("compiled"))

    def __reduce__(self) -> Any:
        return Deferred, (self.py_func, self._build)


def kernel(function: Function) -> Function:
    """Compile a function on its first call, and cache it on disk. It cannot allocate, and no index is checked."""
    return cast(Function, Deferred(function, _cached))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, Deferred(function, partial(_jit, **_INTERNAL)))


def inlined(function: Function) -> Function:
    """A helper that is small, or takes too many arrays to be worth a call."""
    return cast(Function, Deferred(function, partial(_jit, forceinline=True, **_INTERNAL)))


def unreordered(function: Function) -> Function:
    """An inlined helper whose arithmetic is done just as it is written."""
    return cast(Function, Deferred(function, partial(_jit, forceinline=True, **{**_INTERNAL, "fastmath": False})))


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that writes its own LLVM code."""
    return Deferred(function, lambda function: load_numba().extending.intrinsic(function))


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    return load_numba().njit(**options)(function)


def _cached(function: Callable[..., Any]) -> Any:
    compiled = _jit(function, nogil=True, **VECTOR)
    try:
        own_source = Path(inspect.getfile(function)).read_bytes()
    except OSError:  # Typed at a prompt, so there is no file to tie a cache to.
        return compiled
    try:
        compiled.enable_caching()
    except (RuntimeError, OSError):
        _say_uncached("there is no folder that it may write to")
        return compiled
    with contextlib.suppress(AttributeError):
        # numba watches the function's own file alone, but a kernel embeds code from this package.
        own_source += function.__globals__.get("__sources__", "").encode()
        _label_entries(compiled._cache._cache_file, hashlib.sha256(_sources() + own_source).digest())
        _forgive(compiled._cache)
    return compiled


def _label_entries(files: Any, stamp: bytes) -> None:
    """Have each data file say what it holds.

    numba writes an index before the data that it names, and uses names again. So after a failed write, or a race
    between two processes, an index can name the machine code for other arguments.
    """
    load, save = files.load, files.save

    def checked_load(key: Any) -> Any:
        entry = load(key)
        return entry["data"] if isinstance(entry, dict) and entry["label"] == (stamp, key) else None

    files._source_stamp, files.load = stamp, checked_load
    files.save = lambda key, data: save(key, {"label": (stamp, key), "data": data})


def _forgive(store: Any) -> None:
    """A cache that is damaged or cannot be written costs a compilation, and never the answer."""
    load, save = store.load_overload, store.save_overload

    def load_overload(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:
            with contextlib.suppress(OSError):
                store.flush()
            return None

    def save_overload(*arguments: Any) -> None:
        try:
            save(*arguments)
        except Exception as error:
            _say_uncached(f"it cannot write to {store.cache_path} ({getattr(error, 'strerror', None) or error})")

    store.load_overload, store.save_overload = load_overload, save_overload


def _say_uncached(reason: str) -> None:
    if _unsaid.acquire(blocking=False):
        warnings.warn(
            f"iskrylov compiles its kernels at each start, which is slow, since {reason}. "
            "Set NUMBA_CACHE_DIR to a writable folder to keep them",
            stacklevel=1,
        )


@cache
def _sources() -> bytes:
    """The text of every package of kernels."""
    paths = sorted(Path(__file__).parent.parent.glob("**/kernels/*.py"))
    return b"".join(path.read_bytes() for path in paths)
