"""Keeping one trial from affecting another through the process that runs them, or through the objects that they share.

`core.integrity` watches over the arrays themselves.
"""

import copy
import gc
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")

_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "ISKRYLOV")
_ALLOCATOR_PREFIXES = ("MALLOC_", "Malloc", "GLIBC_TUNABLES", "PYTHONMALLOC", "NUMPY_MADVISE_HUGEPAGE")
"""Dask sets MALLOC_TRIM_THRESHOLD_, which can make a solver that allocates in its loop several times slower."""


def environment_for_trials(inherited: Mapping[str, str], threads: int) -> dict[str, str]:
    """The parent's variables, with the threads pinned and the memory allocator left at its defaults."""
    environment = {name: value for name, value in inherited.items() if not name.startswith(_ALLOCATOR_PREFIXES)}
    for pool in _THREAD_POOLS:
        environment[f"{pool}_NUM_THREADS"] = str(threads)
    environment["VECLIB_MAXIMUM_THREADS"] = str(threads)
    return environment


@contextmanager
def process_settings_restored(threads: int) -> Iterator[None]:
    """Undo whatever a plugin does inside this block to the settings of the whole process."""
    from threadpoolctl import threadpool_limits

    environment = dict(os.environ)
    folder = Path.cwd()
    collects_garbage = gc.isenabled()
    try:
        with np.errstate(**np.geterr()), warnings.catch_warnings():
            yield
    finally:
        if dict(os.environ) != environment:
            os.environ.clear()
            os.environ.update(environment)
        os.chdir(folder)
        if collects_garbage:
            gc.enable()
        else:
            gc.disable()
        threadpool_limits(threads)


def own_copy(value: Value, shared: Any) -> Value:
    """A copy for one solver to keep or to spoil. It may still refer to `shared`, which is too large to copy."""
    try:
        return copy.deepcopy(value, {id(shared): shared})
    except Exception:  # It holds something like a lock or an open file.
        return copy.copy(value)
