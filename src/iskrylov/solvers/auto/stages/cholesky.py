"""Cholesky's factorization of a positive definite A itself."""

import math

from iskrylov import Task
from iskrylov.solvers.auto.facts import Facts
from iskrylov.solvers.auto.stage import Factorization, Stage
from iskrylov.solvers.auto.stages.sparse_cholesky import time_to_factor, time_to_substitute
from iskrylov.solvers.definite.cholesky import cholesky
from iskrylov.toolkit import Steps, notes

_DENSE_PASSES_PER_ROW = 0.018
"""A dense factor takes n³/3 flops, and an iteration of CG 2n², which run about 9 times more slowly."""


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
    return time_to_factor(flops, entries) / facts.solves + time_to_substitute(entries)


STAGE = Factorization(run, estimated_time, role="fast", definite=True)
