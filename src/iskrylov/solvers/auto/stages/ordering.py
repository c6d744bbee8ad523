"""Ordering a sparse factor. It gives no iterate, but tells the next plan what the factor would cost."""

import math

from iskrylov import Task
from iskrylov.cholesky.sparse_gram import SparseGram
from iskrylov.solvers.auto.facts import Facts
from iskrylov.solvers.auto.stage import Factorization, Stage, undamped
from iskrylov.solvers.definite.cholesky import order
from iskrylov.toolkit import Steps

# An ordering is only a part of the cost of a factor, and may show that the factor is out of reach.
_RELUCTANCE_FOR_GRAM = 2.5
_RELUCTANCE_FOR_DEFINITE = 8.0

_FIRST_LIMIT = 12.0
"""The first attempt gives up on a factor that would cost this many times the attempt."""


def _order_gram_matrix(task: Task, stage: Stage) -> Steps:
    SparseGram.of(task.matrix).order(undamped(task.matrix).in_memory("auto"), stage.budget)
    yield from ()


def _time_for_gram_matrix(facts: Facts) -> float:
    gram_is_too_large = facts.products >= 100 * facts.entries + 1e7
    if facts.factor or not facts.sparse or gram_is_too_large:
        return math.inf
    size = min(facts.m, facts.n)
    gram_entries = min(facts.products, size**2 / 4, 4 * facts.entries)
    forming = 6.0 * facts.products
    eliminating = 80.0 * gram_entries + 300.0 * size
    overhead = 2.6e6 if facts.dense_lines else 6e5
    time = overhead + (forming + eliminating) + 10 * facts.pass_time
    return max(facts.flops_exceed, time) / facts.solves


def _limit_for_gram_matrix(facts: Facts) -> float:
    if facts.flops_exceed:
        return math.inf
    return _FIRST_LIMIT * _time_for_gram_matrix(facts) * facts.solves


def _order_definite_matrix(task: Task, stage: Stage) -> Steps:
    order(task.matrix.in_memory("auto"), stage.budget)
    yield from ()


def _time_for_definite_matrix(facts: Facts) -> float:
    if facts.factor or not facts.sparse:
        return math.inf
    time = 5e5 + 40.0 * facts.entries + 300.0 * facts.n
    return max(facts.flops_exceed, time) / facts.solves


def _limit_for_definite_matrix(facts: Facts) -> float:
    return _FIRST_LIMIT * _time_for_definite_matrix(facts) * facts.solves


OF_GRAM_MATRIX = Factorization(
    _order_gram_matrix,
    _time_for_gram_matrix,
    role="fast",
    reluctance=_RELUCTANCE_FOR_GRAM,
    budget=_limit_for_gram_matrix,
)
OF_DEFINITE_MATRIX = Factorization(
    _order_definite_matrix,
    _time_for_definite_matrix,
    role="fast",
    reluctance=_RELUCTANCE_FOR_DEFINITE,
    budget=_limit_for_definite_matrix,
    definite=True,
)
