"""Two stages that give no iterate, but tell the next plan what a sparse factor would cost.

On a mesh, the bandwidth foretells the factor well enough. One stage looks for a narrower band of a definite A, in case
the order of its rows hides a mesh. The other finds the order with the least fill, of that A or of a Gram matrix.
"""

import math

from iskrylov import Task
from iskrylov.cholesky.hermitian import Size
from iskrylov.cholesky.sparse_gram import SparseGram
from iskrylov.solvers.auto import rates
from iskrylov.solvers.auto.facts import Facts, Kind
from iskrylov.solvers.auto.stage import Factorization, Stage, undamped
from iskrylov.solvers.auto.stages.sparse_cholesky import time_to_factor
from iskrylov.solvers.definite import cholesky
from iskrylov.toolkit import Steps, notes

_USUAL_ORDERINGS = 2.5
"""A factor that is worth having takes about as long as this many orderings, its own included."""
_MOST_ORDERINGS_IF_DEFINITE = 8.0
"""A wide graph may still have a small factor, so the bandwidth is trusted only up to this; or for G, up to that."""

_FIRST_LIMIT = 12.0
"""The first attempt gives up on a factor that would cost this many times the attempt. That saves up to a third."""

# On a mesh of bandwidth w, a factor has at least about this many times w³ flops, and entries from G's own and from w².
_FLOPS_PER_CUBED_WIDTH = 2
_FILL_PER_ENTRY = 5
_FILL_PER_SQUARED_WIDTH = 5

_MOST_PRODUCTS_PER_ENTRY = 100
_PRODUCTS_ALWAYS_ALLOWED = 1e7

# Typical counts for the ordering, and for the set-up that goes with any sparse factor.
_VISITS_PER_ENTRY = 2
_VISITS_PER_IRREGULAR_ENTRY = 10
_VISITS_PER_ROW = 40
_CALLS = 60


def _order(task: Task, stage: Stage) -> Steps:
    gram = SparseGram.of(task.matrix)
    gram.order(undamped(task.matrix).in_memory("auto"), stage.budget)
    yield notes.Work(flops=gram.flops.take())


def _reorder_as_band(task: Task, stage: Stage) -> Steps:
    cholesky.reorder_as_band(task.matrix.in_memory("auto"))
    yield from ()


def _order_definite(task: Task, stage: Stage) -> Steps:
    cholesky.order(task.matrix.in_memory("auto"), stage.budget)
    yield from ()


def _may_hide_a_mesh(facts: Facts) -> bool:
    return facts.kind is Kind.DEFINITE and not (facts.is_formed or facts.like_a_mesh)


def _time_before_band(facts: Facts) -> float:
    """The least that any sparse factor would take."""
    return _time_to_order(facts) if _may_hide_a_mesh(facts) else math.inf


def _time_after_band(facts: Facts) -> float:
    return math.inf if _may_hide_a_mesh(facts) else _time_to_order(facts)


def _time_to_order(facts: Facts) -> float:
    gram_is_too_large = facts.products >= _MOST_PRODUCTS_PER_ENTRY * facts.entries + _PRODUCTS_ALWAYS_ALLOWED
    if facts.factor or not facts.sparse or gram_is_too_large:
        return math.inf
    is_regular = facts.like_a_mesh or facts.kind is Kind.DEFINITE
    visits_per_entry = _VISITS_PER_ENTRY if is_regular else _VISITS_PER_IRREGULAR_ENTRY
    visits = visits_per_entry * facts.entries_to_factor + _VISITS_PER_ROW * min(facts.m, facts.n)
    time = visits * rates.ORDERING_VISIT + _CALLS * rates.CALL
    if facts.kind is not Kind.DEFINITE:
        time += facts.time_to_form + facts.time_to_refine
    return max(facts.flops_exceed * rates.SUPERNODAL_FLOP, time) / facts.solves


def time_with_factor(facts: Facts) -> float:
    """The ordering and the factor together, as far as the bandwidth can tell."""
    ordering = _time_to_order(facts)
    entries = _FILL_PER_ENTRY * facts.entries_to_factor + _FILL_PER_SQUARED_WIDTH * facts.bandwidth**2
    flops = max(_FLOPS_PER_CUBED_WIDTH * facts.bandwidth**3, facts.flops_exceed)
    factor = facts.arithmetic * time_to_factor(Size(flops, entries), min(facts.m, facts.n)) / facts.solves
    most_orderings = _MOST_ORDERINGS_IF_DEFINITE if facts.kind is Kind.DEFINITE else _USUAL_ORDERINGS
    return min(ordering + factor, most_orderings * ordering)


def _time_with_any_factor(facts: Facts) -> float:
    return _USUAL_ORDERINGS * _time_to_order(facts)


def _most_flops(facts: Facts) -> float:
    return _FIRST_LIMIT * _time_to_order(facts) * facts.solves / rates.SUPERNODAL_FLOP


OF_GRAM_MATRIX = Factorization(
    _order, _time_after_band, role="fast", time_with_sequel=time_with_factor, budget=_most_flops
)
OF_DEFINITE_MATRIX = OF_GRAM_MATRIX._replace(run=_order_definite, kind=Kind.DEFINITE)
BAND = Factorization(
    _reorder_as_band, _time_before_band, role="fast", time_with_sequel=_time_with_any_factor, kind=Kind.DEFINITE
)
