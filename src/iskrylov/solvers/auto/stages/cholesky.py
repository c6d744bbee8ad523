"""Cholesky's factorization of a positive definite A itself."""

import math

from iskrylov import Task
from iskrylov.solvers.auto import rates
from iskrylov.solvers.auto.facts import Facts, Kind
from iskrylov.solvers.auto.stage import Factorization, Stage
from iskrylov.solvers.auto.stages.sparse_cholesky import time_to_make, time_to_substitute
from iskrylov.solvers.definite.cholesky import cholesky
from iskrylov.toolkit import Matrix, Steps, as_matrix, notes

_DENSE_PASSES_PER_ROW = 0.018
"""A dense factor takes n³/3 flops, and an iteration of CG 2n², which run about 9 times more slowly."""


def run(task: Task, stage: Stage) -> Steps:
    yield notes.Choice(stage="cholesky", method="cholesky", options={})
    matrix = task.matrix
    if matrix.storage != "memory":
        if "written out" not in matrix.cache:
            yield notes.Work(passes=matrix.dense_passes)
        task = task.replace(matrix=matrix.cache.once("written out", lambda: _written_out(matrix)))
    yield from cholesky(task)


def _written_out(matrix: Matrix) -> Matrix:
    stored = as_matrix(matrix.dense())
    stored.data_eps = matrix.data_eps
    return stored


def estimated_time(facts: Facts) -> float:
    if not facts.in_memory:
        if not facts.has_qr:  # Only then is A small enough to be written out.
            return math.inf
        passes_to_write_out = facts.n if facts.storage == "operator" else 1
        return (passes_to_write_out * facts.pass_time + facts.n**3 / 3 * rates.PRODUCT_FLOP) / facts.solves
    if not facts.sparse:
        return _DENSE_PASSES_PER_ROW * facts.n * facts.pass_time / facts.solves
    if not facts.factor:
        return math.inf
    return time_to_make(facts) / facts.solves + time_to_substitute(facts.factor.entries)


STAGE = Factorization(run, estimated_time, role="fast", kind=Kind.DEFINITE)
