"""Cholesky's factorization of a positive definite A itself."""

import math

from iskrylov import Task
from iskrylov.solvers.auto import rates
from iskrylov.solvers.auto.facts import Facts
from iskrylov.solvers.auto.stage import Factorization, Stage
from iskrylov.solvers.definite.cholesky import cholesky
from iskrylov.toolkit import Steps, notes

_DENSE_PASSES_PER_ROW = 0.018
"""A dense factor takes about as long as this many iterations for each row of A."""


def run(task: Task, stage: Stage) -> Steps:
    yield notes.Choice(stage="cholesky", method="cholesky", options={})
    yield from cholesky(task)


def estimated_time(facts: Facts) -> float:
    if not facts.in_memory:
        return math.inf
    if not facts.sparse:
        return _DENSE_PASSES_PER_ROW * facts.n * facts.pass_time / facts.solves
    if not facts.factor:
        return math.inf
    flops, entries = facts.factor
    return (flops + rates.FACTOR_ENTRY * entries) / facts.solves + rates.SUBSTITUTION_ENTRY * entries


STAGE = Factorization(run, estimated_time, role="fast", definite=True)
