"""The sparse factorization. It wins by 100 times or loses by 1000, so its price is learnt in instalments."""

import math
from collections.abc import Iterator

from iskrylov.solvers.auto.factorizations import Factorization
from iskrylov.solvers.auto.race import Race
from iskrylov.solvers.sparse_cholesky.factor import SparseGram
from iskrylov.solvers.sparse_cholesky.refinement import refined
from iskrylov.toolkit import Steps

_LEAST_SIDE, _SET_UP = 200, 1.2e6
_FORMING, _ORDERING = 20.0, 35.0
"""For each product in the Gram matrix. Ordering takes ten times as long where the factor turns out dense."""
_FLOP, _ENTRY = 0.7, 25.0
"""Of the factor, with the solves that follow."""
_MOST_PRODUCTS_PER_ENTRY = 100
"""So that finding out takes memory in proportion to A."""


class SparseCholesky(Factorization):
    """Each instalment is paid only if the price so far is still worth it."""

    method, key, trivial, late = "sparse-cholesky", "sparse cholesky", False, True
    odds = 4.0
    """Until the factor is known, the money may be lost."""

    def __init__(self, race: Race) -> None:
        super().__init__(race)
        self._prices = self._instalments()

    def is_cached(self) -> bool:
        return super().is_cached() and self.task.matrix.cache[self.key].factored

    def price(self) -> float:
        matrix, (short, long) = self.task.matrix, sorted(self.task.matrix.shape)
        if not matrix.sparse or short < _LEAST_SIDE:
            return math.inf
        return self._whole(0.3 * matrix.entries**2 / long, 0.1 * matrix.entries**2 / long * _ORDERING)

    def look_closer(self) -> bool:
        price = next(self._prices, None)
        if price == math.inf:
            self.race.line.remove(self)
        self.cost = price or self.cost
        return price is not None

    def steps(self) -> Steps:
        race, matrix = self.race, self.task.matrix.in_memory("auto")
        gram = SparseGram.of(matrix).factor()
        yield self.announce()
        self.leave_only_stable()
        yield from refined(self.task, gram, race.handed_over(), trusted=not race.line)
        race.ill_conditioned = not gram.is_faithful(matrix)[0]

    def _instalments(self) -> Iterator[float]:
        race, matrix = self.race, self.task.matrix.in_memory("auto")
        gram = SparseGram.of(matrix)
        if gram.products > _MOST_PRODUCTS_PER_ENTRY * matrix.entries + 1e7:
            yield math.inf
        ordering = _ORDERING * gram.products
        yield self._whole(gram.products, 2 * ordering)
        self.odds = 1.0
        race.spent += self._whole(gram.products, ordering)
        fill = gram.fill
        yield self._whole(0.0, ordering + _FLOP * fill.flops + _ENTRY * fill.entries)

    def _whole(self, products: float, factoring: float) -> float:
        weight = 5.0 if self.task.matrix.dtype.kind == "c" else 1.0
        return _SET_UP + weight * (_FORMING * products + factoring) + 15 * self.costs.one_pass
