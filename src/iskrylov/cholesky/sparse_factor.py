"""The sparse Cholesky factorization of a Hermitian G, in steps that each tell more of what the rest will cost."""

import math
from collections.abc import Callable
from typing import Any

from iskrylov.cholesky import nested_dissection
from iskrylov.cholesky.banded import Band, BandedFactor, is_narrow, narrowest_band, own_band
from iskrylov.cholesky.hermitian import Diagonal, Factor, Hermitian
from iskrylov.cholesky.minimum_degree import minimum_degree
from iskrylov.cholesky.supernodal import SupernodalFactor
from iskrylov.cholesky.supernodes import Tree, supernodes_of
from iskrylov.toolkit import interruptible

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
        self.ordering: Band | Tree | None = None
        self.flops_exceed = 0.0

    def reorder_as_band(self, form: Form) -> None:
        """Look for the least bandwidth. If that is narrow, the band is also the ordering."""
        if self.bandwidth is None:
            G = self.formed(form)
            self._note(narrowest_band(G), G)

    def order(self, form: Form, most_flops: float = math.inf) -> Band | Tree | None:
        """Order G, unless its factor would cost more than this."""
        if self.bandwidth is None:
            G = self.formed(form)
            self._note(own_band(G), G)
        if self.ordering is None and most_flops > self.flops_exceed:
            G = self.formed(form)
            self.ordering = self._run(lambda: _with_little_fill(G, most_flops))
            self.flops_exceed = most_flops
        return self.ordering

    def factor(self, form: Form, diagonal: Diagonal) -> Factor:
        """Factor G, with this diagonal in place of its own."""
        ordering = self.order(form)
        assert ordering is not None
        G = self.formed(form)
        factor: Factor
        if isinstance(ordering, Band):
            factor = BandedFactor(G, diagonal, ordering)
        else:
            factor = SupernodalFactor(G, diagonal, supernodes_of(G, ordering), self._threads)
        self._G = None
        return factor

    def formed(self, form: Form) -> Hermitian:
        """G, which is kept until it has been factored."""
        if self._G is None:
            self._G = self._run(form)
        return self._G

    def _note(self, band: Band, G: Hermitian) -> None:
        if is_narrow(band.width, G.size, len(G.indices)):
            self.ordering = band
        self.bandwidth = band.width

    def _run(self, work: Callable[[], Any]) -> Any:
        return interruptible(work) if self._is_large else work()


def _with_little_fill(G: Hermitian, most_flops: float) -> Tree | None:
    tree = minimum_degree(G, most_flops)
    if tree and nested_dissection.may_pay(G, tree.size):
        return min(tree, nested_dissection.nested_dissection(G), key=lambda candidate: candidate.size)
    return tree
