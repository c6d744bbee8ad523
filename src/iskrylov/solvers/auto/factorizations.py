"""Stages that run once. Each starts when iterating looks dearer than it, and has cost a fair part of it."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter

from iskrylov import Task
from iskrylov.solvers.auto.race import Race, Stage
from iskrylov.solvers.direct import by_qr
from iskrylov.solvers.normal_equations import factored_once, refine
from iskrylov.solvers.sketch_precondition import sketch_precondition
from iskrylov.toolkit import Remark, Steps

_TRIVIAL_PASSES, _DENSE_SLACK = 5, 1e6
"""A system that can be factored in a millisecond is, if it is dense or the caller has named no tolerance."""
ILL_CONDITIONED = 1e3
_PATIENCE = 4.0
"""Whatever the forecasts say, it runs once this many times its price has gone on iterating."""
_UNRIVALLED_PASSES = 40
"""The most that a factorization may cost while LSQR has had no chance."""


class Factorization(Stage):
    """They wait in line, the cheapest first."""

    key: str
    """Where its factor is in the matrix's cache."""
    odds = 1.0
    """It must promise to save this many times its price."""

    def __init__(self, race: Race) -> None:
        super().__init__(race)
        self.paid = self.is_cached()
        self.cost = 0.0 if self.paid else self.price()
        if self.cost < math.inf:
            race.line.append(self)

    def is_cached(self) -> bool:
        """Whether an earlier solve has left its factor."""
        return self.key in self.task.matrix.cache

    @abstractmethod
    def price(self) -> float:
        """The work that it would take: infinite where it does not apply."""

    @abstractmethod
    def steps(self) -> Steps:
        """Its iterates."""

    @property
    def trivial(self) -> bool:
        """Whether it costs too little to think about."""
        if self.task.matrix.storage == "memory" and self.task.matrix.balance.badly_scaled:
            return self.cost <= _UNRIVALLED_PASSES * self.costs.one_pass
        return self.cost <= _TRIVIAL_PASSES * self.costs.one_pass + (
            0 if self.task.matrix.sparse and self.task.own_tolerance else _DENSE_SLACK
        )

    def affordable(self) -> float:
        """LSQR can finish at any moment, so only a few times its past is counted on for its future."""
        costs, spent = self.costs, self.race.spent
        work = 1.3 * costs.interpreted_pass * (3 * spent / costs.one_pass + 6) - spent
        return work if self.race.lsqr_has_run else min(work, _UNRIVALLED_PASSES * costs.one_pass)

    def look_closer(self) -> bool:
        """Now that it seems worth it, pay for a better price. Return whether there was more to learn."""
        return False

    def due(self) -> bool:
        race = self.race
        while not race.held and self in race.line and self is min(race.line, key=attrgetter("cost")):
            share = self.cost / self.task.solves
            if not (
                self.trivial
                or self.paid
                or race.ill_conditioned
                or share <= min(self.affordable(), max(race.forecast() / self.odds, race.spent / _PATIENCE))
            ):
                break
            if self.trivial or self.paid or not self.look_closer():
                return True
        return False

    def run(self) -> Steps:
        self.race.spent += self.cost
        self.race.line.remove(self)
        return self.race.follow(self.steps())

    def leave_only_stable(self) -> None:
        """Once the Gram matrix has been factored one way, another way would add nothing."""
        self.race.line[:] = [stage for stage in self.race.line if isinstance(stage, Stable)]


class NormalEquations(Factorization):
    """Cholesky on the shorter side."""

    method, key = "normal-equations", "cholesky"

    def price(self) -> float:
        return self.costs.direct()

    def look_closer(self) -> bool:
        # The exact count takes a pass, so it is made only now.
        estimate, self.cost = self.cost, max(self.cost, self.costs.direct(exact=True))
        return self.cost > 1.3 * estimate

    def steps(self) -> Steps:
        self.race.exploring = False
        task, race = self.task, self.race
        factored, x = factored_once(task), race.handed_over()
        faithful, passes = factored.is_faithful(task.matrix.in_memory("auto"))
        faithful &= factored.definite or not task.matrix.balance.badly_scaled
        yield from (self.announce(), Remark(passes))
        race.ill_conditioned = not faithful
        if not faithful:
            race.admit_all()
        self.leave_only_stable()
        if faithful or not race.line:
            fully = not task.own_tolerance or ILL_CONDITIONED < factored.condition < math.inf
            yield from refine(task, factored, x, fully, fresh=not race.start.any())


class Stable(Factorization):
    """A backward-stable method: once the normal equations have shown the need, or as much has been spent in vain."""

    solver: Callable[[Task], Steps]
    trivial, late = False, True

    def affordable(self) -> float:
        return self.race.spent

    def steps(self) -> Steps:
        # From the very start, since what an ill-conditioned iterate holds of the null space can never be removed.
        yield self.announce()
        yield from self.solver(replace(self.task, x0=self.race.start.copy()))
        self.race.over = not self.race.line


class Preconditioned(Stable):
    """Sketch-and-precondition, where it is cheaper than QR."""

    method, key, solver = "sketch-precondition", "embedding", staticmethod(sketch_precondition)

    def price(self) -> float:
        cost = self.costs.preconditioner()
        return cost if cost < self.costs.qr() else math.inf


class Householder(Stable):
    """Dense QR."""

    method, key, solver = "qr", "qr", staticmethod(by_qr)

    def price(self) -> float:
        return self.costs.qr()
