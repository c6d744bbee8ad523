"""The sparse Cholesky factorization of a Hermitian G, in steps that each tell more of what the rest will cost."""

import math
from collections.abc import Callable
from typing import Any

from iskrylov.cholesky import nested_dissection
from iskrylov.cholesky.banded import BandedFactor, is_narrow, narrowest_band
from iskrylov.cholesky.hermitian import Diagonal, Factor, Hermitian, Ordering
from iskrylov.cholesky.minimum_degree import minimum_degree
from iskrylov.cholesky.supernodal import SupernodalFactor
from iskrylov.cholesky.supernodes import elimination_tree, supernodes_of
from iskrylov.toolkit import interruptible, require_memory

Form = Callable[[], Hermitian]


class SparseCholesky:
    """It lives in a matrix's cache, which may not refer to A. So each method is given a function that forms G.

    Attributes:
        bandwidth: The least that has been found for G, once it has been looked for.
        ordering: The ordering, once one has been found.
        flops_exceed: Until then, what the factor is known to cost more than.
    """

    def __init__(self, is_large: bool, threads: int | None) -> None:
        self._is_large = is_large
        self._threads = threads
        self._G: Hermitian | None = None
        self.bandwidth: int | None = None
        self.ordering: Ordering | None = None
        self.flops_exceed = 0.0

    def find_band(self, form: Form) -> int:
        """Return the bandwidth. A narrow band is also the ordering."""
        if self.bandwidth is None:
            G = self._formed(form)
            band = narrowest_band(G)
            assert band.bandwidth is not None
            if is_narrow(band.bandwidth, G.size, len(G.indices)):
                self.ordering = band
            self.bandwidth = band.bandwidth
        return self.bandwidth

    def order(self, form: Form, most_flops: float = math.inf) -> Ordering | None:
        """Order G, unless its factor would cost more than this."""
        bandwidth = self.find_band(form)
        if self.ordering is None and most_flops > self.flops_exceed:
            G = self._formed(form)
            self.ordering = self._run(lambda: _with_little_fill(G, bandwidth, most_flops))
            self.flops_exceed = most_flops
        return self.ordering

    def factor(self, form: Form, diagonal: Diagonal) -> Factor:
        """Factor G, with this diagonal in place of its own."""
        ordering = self.order(form)
        assert ordering is not None
        G = self._formed(form)
        entries = ordering.size.entries
        require_memory(G.data.itemsize * entries, f"a Cholesky factor of {entries:.2g} entries")
        factor: Factor
        if ordering.bandwidth is None:
            pattern = self._run(lambda: supernodes_of(G, elimination_tree(G, ordering.order)))
            factor = SupernodalFactor(G, diagonal, pattern, self._threads)
        else:
            factor = BandedFactor(G, diagonal, ordering)
        self._G = None
        return factor

    def _formed(self, form: Form) -> Hermitian:
        if self._G is None:
            self._G = self._run(form)
        return self._G

    def _run(self, work: Callable[[], Any]) -> Any:
        return interruptible(work) if self._is_large else work()


def _with_little_fill(G: Hermitian, bandwidth: int, most_flops: float) -> Ordering | None:
    ordering = minimum_degree(G, most_flops)
    if ordering and nested_dissection.may_pay(G, ordering.size, bandwidth):
        return min(ordering, nested_dissection.nested_dissection(G), key=lambda candidate: candidate.size)
    return ordering
