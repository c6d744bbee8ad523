"""Sharing a factorization among threads. The shares depend on the pattern alone, so the threads change no result.

First the small subtrees are factored, which need nothing of each other. The large supernodes above them follow in
order. Each of those takes the updates that are ready, while other threads are still at work on its latest sources.
"""

import threading
from collections.abc import Callable

import numpy as np

from iskrylov.cholesky.gemm import single_threaded_blas
from iskrylov.cholesky.supernodes import NONE, Supernodes
from iskrylov.toolkit import in_parallel

_FLOPS_PER_ENTRY = 200.0
"""Filling in an entry of the factor takes about as long as this many flops of a large product."""
_LEAST_FLOPS_TO_SHARE = 1e8
_SHARES = 16
_MOST_FLOPS_IN_A_SHARE = 5e9
"""Python sees Ctrl-C only between calls."""
_LATE_SOURCES = 3
"""A large supernode can be begun before this many of its sources are finished."""

Work = Callable[[np.ndarray, int, int], None]
"""It takes runs of supernodes, with a start and an end in each row, and the range of sources whose updates to apply."""


def share_out(work: Work, pattern: Supernodes, threads: int | None) -> None:
    """Do the work for every supernode and every source."""
    count = len(pattern.parents)
    heights = np.diff(pattern.row_starts)
    flops = np.diff(pattern.value_starts) * (heights + _FLOPS_PER_ENTRY)
    flops_before = np.concatenate([[0.0], np.cumsum(flops)])
    if flops_before[-1] < _LEAST_FLOPS_TO_SHARE:
        work(np.array([[0, count]]), 0, count)
        return

    share = min(flops_before[-1] / _SHARES, _MOST_FLOPS_IN_A_SHARE)
    starts = _subtree_starts(pattern.parents)
    is_large = flops_before[1:] - flops_before[starts] > share
    roots = np.flatnonzero(~is_large & ((pattern.parents == NONE) | is_large[pattern.parents]))
    subtrees = np.column_stack([starts[roots], roots + 1])
    flops_so_far = np.cumsum(flops_before[roots + 1] - flops_before[starts[roots]])
    shares = np.split(subtrees, np.flatnonzero(np.diff(flops_so_far // share)) + 1)
    with single_threaded_blas():
        in_parallel(lambda runs: work(runs, 0, count), shares, threads)
        _in_a_pipeline(work, pattern, is_large, threads)


def _in_a_pipeline(work: Work, pattern: Supernodes, is_large: np.ndarray, threads: int | None) -> None:
    finished = {target: threading.Event() for target in np.flatnonzero(is_large).tolist()}

    def factor(target: int) -> None:
        try:
            run = np.array([[target, target + 1]])
            sources = pattern.sources[pattern.update_starts[target] : pattern.update_starts[target + 1]]
            large_sources = sorted(sources[is_large[sources]].tolist())
            late_sources = large_sources[-_LATE_SOURCES:]
            first_source = 0
            for source in large_sources:
                if source in late_sources and source > first_source:
                    work(run, first_source, source)
                    first_source = source
                finished[source].wait()
            work(run, first_source, target + 1)
        finally:  # After an error, no other thread may be left waiting.
            finished[target].set()

    in_parallel(factor, list(finished), threads)


def _subtree_starts(parents: np.ndarray) -> np.ndarray:
    """The first supernode of each subtree is found by going to the first child again and again, in doubling strides."""
    starts = np.arange(len(parents))
    children = np.flatnonzero(parents != NONE)
    np.minimum.at(starts, parents[children], children)
    while True:
        further = starts[starts]
        if np.array_equal(further, starts):
            return starts
        starts = further
