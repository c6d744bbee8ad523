"""Keeping compiled kernels on disk, so that a stale or damaged file is never run.

numba renews a cached function only when that function's own file changes, but a kernel embeds code from many files.
There is no public way to tell it so, and this module therefore reaches into its cache. If numba's internals are not as
expected, the kernel is compiled with no cache at all.
"""

import contextlib
import hashlib
import inspect
import threading
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

_SET_CACHE_DIR = "Set NUMBA_CACHE_DIR to a writable folder to keep them"
_has_warned = threading.Lock()


def with_disk_cache(function: Callable[..., Any], new_dispatcher: Callable[[], Any]) -> Any:
    """numba's dispatcher for this function, with a cache on disk wherever that is safe."""
    dispatcher = new_dispatcher()
    try:
        stamp = _stamp_of(function)
    except OSError:  # It was typed at a prompt, so there is no file to tie a cache to.
        return dispatcher
    try:
        dispatcher.enable_caching()
    except (RuntimeError, OSError):
        _warn_uncached(f"there is no folder that it may write to. {_SET_CACHE_DIR}")
        return dispatcher
    try:
        _GuardedCache(dispatcher._cache, stamp).install()
    except AttributeError:
        _warn_uncached("it cannot tell when this version of numba has cached stale ones. Upgrade iskrylov")
        return new_dispatcher()
    return dispatcher


class _GuardedCache:
    """It stands between a dispatcher and its cache, and labels each file with what it holds.

    numba writes an index before the data that it names, and uses names again. So after a failed write, or a race
    between two processes, an index can name the machine code for other arguments. A cache that is damaged, or cannot
    be written, costs a compilation and never the answer.
    """

    def __init__(self, store: Any, stamp: bytes) -> None:
        self._store = store
        self._files = store._cache_file
        self._stamp = stamp
        self._numba_load_overload = store.load_overload
        self._numba_save_overload = store.save_overload
        self._numba_load = self._files.load
        self._numba_save = self._files.save
        self._has_checked_label = False

    def install(self) -> None:
        self._files._source_stamp = self._stamp
        self._files.load = self._load
        self._files.save = self._save
        self._store.load_overload = self._load_overload
        self._store.save_overload = self._save_overload

    def _load(self, key: Any) -> Any:
        entry = self._numba_load(key)
        if not isinstance(entry, dict) or entry["label"] != (self._stamp, key):
            return None
        self._has_checked_label = True
        return entry["data"]

    def _save(self, key: Any, data: Any) -> None:
        self._numba_save(key, {"label": (self._stamp, key), "data": data})

    def _load_overload(self, *arguments: Any) -> Any:
        self._has_checked_label = False
        try:
            code = self._numba_load_overload(*arguments)
        except Exception:
            with contextlib.suppress(OSError):
                self._store.flush()
            return None
        # If numba has found the code by some other route than `_load`, nothing says that it is fresh.
        return code if self._has_checked_label else None

    def _save_overload(self, *arguments: Any) -> None:
        try:
            self._numba_save_overload(*arguments)
        except Exception as error:
            cause = getattr(error, "strerror", None) or error
            _warn_uncached(f"it cannot write to {self._store.cache_path} ({cause}). {_SET_CACHE_DIR}")


def _stamp_of(function: Callable[..., Any]) -> bytes:
    """A hash of all the source that the kernel could embed. A plugin's file lists its own imports in `__sources__`."""
    own_file = Path(inspect.getfile(function)).read_bytes()
    own_imports = function.__globals__.get("__sources__", "").encode()
    return hashlib.sha256(_sources_of_our_kernels() + own_file + own_imports).digest()


@cache
def _sources_of_our_kernels() -> bytes:
    package = Path(__file__).parent.parent
    return b"".join(path.read_bytes() for path in sorted(package.glob("**/kernels/*.py")))


def _warn_uncached(reason: str) -> None:
    if _has_warned.acquire(blocking=False):
        warnings.warn(f"iskrylov compiles its kernels at each start, which is slow, since {reason}", stacklevel=1)
