"""Which methods `auto` runs, in what order and for how long. It is a pure function of a few facts."""

import math
from collections.abc import Collection

from iskrylov.solvers.auto import rates
from iskrylov.solvers.auto.facts import Facts, Kind
from iskrylov.solvers.auto.stage import FEW_PASSES, Stage
from iskrylov.solvers.auto.stages import tiny_qr
from iskrylov.solvers.auto.table import FACTORIZATIONS, ITERATIONS
from iskrylov.toolkit import default_passes

_TRIVIAL_NANOSECONDS = 1e6
"""A dense factorization this cheap runs at once. It needs nothing compiled, which spares a first call many seconds."""
_MOST_GMRES_PASSES = 1000
_LSQR_PASSES_BEFORE_GMRES = 12
_LSQR_PASSES_BEFORE_A_CHEAP_FACTOR = 12
_CALLS_IN_A_GMRES_STEP = 6


def plan(facts: Facts, dropped: Collection[str] = ()) -> list[Stage]:
    """Iterate until a factorization looks cheaper than going on: a fast one first, and then a stable one.

    A method that has been `dropped` did not fit in memory.
    """
    if facts.small and facts.kind is Kind.GENERAL:
        return _plan_for_small(facts)
    return _Planner(facts, dropped).stages()


def _plan_for_small(facts: Facts) -> list[Stage]:
    stages = []
    if tiny_qr.applies(facts):
        stages.append(Stage("tiny qr"))
    elif facts.sparse and facts.solves == 1 and not facts.damped:
        stages.append(Stage("cgls"))
    if not facts.to_rounding:
        stages.append(Stage("normal-equations"))
    stages.append(Stage("qr"))  # QR is backward stable, so nothing need follow it.
    return stages


class _Planner:
    """`passes` has the estimated time of each factorization that could run, as a number of passes over A."""

    def __init__(self, facts: Facts, dropped: Collection[str]) -> None:
        self.facts = facts
        self.pass_time = facts.pass_time
        self.passes: dict[str, float] = {}
        for name, row in FACTORIZATIONS.items():
            if row.kind is not facts.kind or name in dropped:
                continue
            time = row.estimated_time(facts)
            if time < math.inf:
                self.passes[name] = 0.0 if name in facts.factored else time / self.pass_time

        iterations = [name for name, row in ITERATIONS.items() if row.kind is facts.kind]
        self.fallback = iterations[-1]
        suitable = (name for name in iterations if name not in dropped and ITERATIONS[name].suits(facts))
        self.iteration = next(suitable, self.fallback)

    def stages(self) -> list[Stage]:
        facts = self.facts
        shortcut = self._cheapest("shortcut")
        fast = self._cheapest("fast")
        stable = self._cheapest("stable")
        if facts.ill_conditioned and facts.sparse and not stable:
            # Only the sparse factor's refinement can cope with small singular values.
            fast = next((name for name in ("sparse-cholesky", "ordering") if name in self.passes), None)

        return [
            *self._gmres_attempt(fast),
            *self._towards_shortcut(shortcut, fast),
            *self._short_attempts(fast),
            *self._towards_fast_factorization(fast, is_last_resort=not stable),
            *self._towards_stable_factorization(stable),
            *self._iterations_to_the_end(),
        ]

    def _towards_shortcut(self, shortcut: str | None, fast: str | None) -> list[Stage]:
        if not (shortcut and self.passes[shortcut] < self._passes_with_sequel(fast)):
            return []
        has_spare_rows = self.facts.is_tall and self.facts.consistent
        iteration = "is-krylov" if has_spare_rows else self.iteration
        stage = Stage(shortcut, FACTORIZATIONS[shortcut].budget(self.facts))
        return [*self._attempt(iteration, before=shortcut), stage]

    def _towards_fast_factorization(self, fast: str | None, is_last_resort: bool) -> list[Stage]:
        if not fast:
            return []
        factorization = Stage(fast, FACTORIZATIONS[fast].budget(self.facts), is_last_resort)
        return [*self._attempt(self.iteration, before=fast), factorization]

    def _towards_stable_factorization(self, stable: str | None) -> list[Stage]:
        if not stable:
            return []
        if self.facts.ill_conditioned or self.facts.small:  # No iteration would succeed, or be quicker.
            return [Stage(stable)]
        # The run must not reach its limit first, or an x that only meets the tolerance would stand.
        most_passes = default_passes((self.facts.m, self.facts.n)) / 2
        return [*self._attempt(self.iteration, stable, most_passes), Stage(stable)]

    def _iterations_to_the_end(self) -> list[Stage]:
        if self.iteration != self.fallback and ITERATIONS[self.iteration].runs_to_the_end:
            return [Stage(self.iteration), Stage(self.fallback)]
        return [Stage(self.fallback)]

    def _cheapest(self, role: str) -> str | None:
        candidates = [name for name in self.passes if FACTORIZATIONS[name].role == role]
        return min(candidates, key=self._passes_of, default=None)

    def _passes_of(self, factorization: str | None) -> float:
        return self.passes[factorization] if factorization else math.inf

    def _passes_with_sequel(self, factorization: str | None) -> float:
        time_with_sequel = FACTORIZATIONS[factorization].time_with_sequel if factorization else None
        if time_with_sequel is None:
            return self._passes_of(factorization)
        return time_with_sequel(self.facts) / self.pass_time

    def _attempt(self, iteration: str, before: str | None, most_passes: float = math.inf) -> list[Stage]:
        """The iteration, for as long as that factorization would take; or nothing, if that is too short to succeed."""
        facts = self.facts
        row = ITERATIONS[iteration]
        budget = self._passes_with_sequel(before) / row.solves_needed(facts)
        least_passes = row.least_passes(facts)
        if not facts.sparse:
            least_passes = max(least_passes, _TRIVIAL_NANOSECONDS / self.pass_time)
        if budget > least_passes:
            return [Stage(iteration, min(most_passes, budget))]
        return []

    def _gmres_attempt(self, fast: str | None) -> list[Stage]:
        """For a diagonally dominant A that is large enough to hide the cost of an interpreted loop."""
        if not (self.facts.dominant and self.pass_time > _CALLS_IN_A_GMRES_STEP * rates.CALL):
            return []
        # Where the diagonal is nearly all, LSQR is done before GMRES could draw its sketch.
        first = Stage("lsqr-compiled", _LSQR_PASSES_BEFORE_GMRES)
        return [first, *self._attempt("sgmres", before=fast, most_passes=_MOST_GMRES_PASSES)]

    def _short_attempts(self, fast: str | None) -> list[Stage]:
        """Iterations that on some systems end in a few passes, and are otherwise soon left."""
        facts = self.facts
        stages = []
        if facts.regular and self.iteration in ("cgmn", "is-krylov"):
            stages += self._attempt("lsqr-compiled", before=fast, most_passes=FEW_PASSES)
            if not stages:
                stages.append(Stage("lsqr-compiled", _LSQR_PASSES_BEFORE_A_CHEAP_FACTOR))
        has_spare_rows = facts.consistent and facts.is_tall and facts.storage != "operator"
        if has_spare_rows and facts.kind is Kind.GENERAL and self.iteration != "is-krylov":
            stages += self._attempt("is-krylov", before=fast, most_passes=FEW_PASSES)
        return stages
