"""The sparse Cholesky factorization of a Hermitian G: first an ordering, which tells the cost, and then the factor."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from iskrylov.cholesky.ldl import Hermitian, Ldl
from iskrylov.cholesky.ordering import Ordering, minimum_degree
from iskrylov.toolkit import interruptible


class SparseCholesky:
    """It lives in a matrix's cache, which may not refer to A. So each method is given a function that forms G.

    Attributes:
        ordering: The ordering, once one has been found.
        flops_exceed: Until then, what the factor is known to cost more than.
    """

    def __init__(self, is_large: bool) -> None:
        self._is_large = is_large
        self._G: Hermitian | None = None
        self.ordering: Ordering | None = None
        self.flops_exceed = 0.0

    def order(self, form: Callable[[], Hermitian], most_flops: float = math.inf) -> Ordering | None:
        """Order G, unless its factor would cost more than this."""
        if self.ordering is None and most_flops > self.flops_exceed:
            G = self._formed(form)
            self.ordering = self._run(lambda: minimum_degree(G.indptr, G.indices, most_flops))
            self.flops_exceed = most_flops
        return self.ordering

    def factor(self, form: Callable[[], Hermitian], diagonal: np.ndarray | None = None) -> Ldl:
        """Factor G, with this `diagonal` in place of its own if one is given."""
        ordering = self.order(form)
        assert ordering is not None
        G = self._formed(form)
        if diagonal is not None:
            G = _with_diagonal(G, diagonal)
        factor = Ldl(G, ordering)
        self._G = None
        return factor

    def _formed(self, form: Callable[[], Hermitian]) -> Hermitian:
        if self._G is None:
            self._G = self._run(form)
        return self._G

    def _run(self, work: Callable[[], Any]) -> Any:
        return interruptible(work) if self._is_large else work()


def _with_diagonal(G: Hermitian, diagonal: np.ndarray) -> Hermitian:
    row_of_entry = np.repeat(np.arange(len(diagonal), dtype=G.indices.dtype), np.diff(G.indptr))
    data = G.data.copy()
    data[G.indices == row_of_entry] = diagonal
    return G._replace(data=data)
