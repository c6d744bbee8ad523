"""Sharing a large pass among threads.

The slabs depend on the matrix alone and their sums are added in order, so the number of threads never
changes a result.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from iskrylov.machine import processors

Value = TypeVar("Value")

_SLAB_ENTRIES = 2**19
_SLAB_ENTRIES_PER_COLUMN = 16
_MOST_SLABS = 16
_SECONDS_BETWEEN_LOOKS = 0.05


def default_threads() -> int:
    """ISKRYLOV_NUM_THREADS, else OMP_NUM_THREADS, else the processors that this process may use."""
    for variable in ("ISKRYLOV_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(variable, "")
        if value.isdecimal() and int(value) > 0:
            return int(value)
    return processors()


def slab_count(entries: float, n: int) -> int:
    """A power of two, small enough that each slab's work dwarfs its own copy of an n-vector."""
    worthwhile = int(entries // max(_SLAB_ENTRIES, _SLAB_ENTRIES_PER_COLUMN * n))
    if worthwhile < 2:
        return 1
    return min(_MOST_SLABS, 2 ** (worthwhile.bit_length() - 1))


def over_slabs(work: Callable[[int, int, int], Value], rows: int, slabs: int, threads: int | None) -> list[Value]:
    """Call `work(slab, start, stop)` on each slab of the rows."""
    return in_parallel(lambda slab: work(slab, rows * slab // slabs, rows * (slab + 1) // slabs), range(slabs), threads)


def in_parallel(work: Callable[[Any], Value], items: Sequence[Any], threads: int | None) -> list[Value]:
    """`work(item)` for each item, on up to this many threads. It gains only if the work frees the interpreter lock."""
    values: list[Any] = [None] * len(items)
    waiting = iter(range(len(items)))

    def take_items() -> None:
        try:
            for number in waiting:
                values[number] = work(items[number])
        finally:
            deque(waiting, maxlen=0)  # After an error or Ctrl-C, the other threads find nothing left to take.

    count = 1 if len(items) < 2 else min(len(items), threads or default_threads())
    helpers: list[Future[None]] = []
    with suppress(RuntimeError):  # A limit on memory or on processes can refuse a thread.
        for _ in range(count - 1):
            # The future is made here, since a pool that fails to start a thread may still run the work on another.
            helpers.append(Future())
            _pool(os.getpid()).submit(_fulfil, helpers[-1], take_items)
    take_items()
    # On a busy machine a helper may not even have started, and is not waited for.
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return values


def interruptible(call: Callable[[], Value]) -> Value:
    """Make a long call into a library that frees the interpreter lock. After Ctrl-C it is left to end by itself."""
    future: Future[Value] = Future()

    try:
        threading.Thread(target=_fulfil, args=(future, call), daemon=True).start()
    except RuntimeError:
        return call()
    while not wait([future], _SECONDS_BETWEEN_LOOKS).done:
        pass
    return future.result()


def _fulfil(future: Future[Value], call: Callable[[], Value]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(_MOST_SLABS - 1, thread_name_prefix="iskrylov")
