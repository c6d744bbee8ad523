"""Sparse Cholesky of the Gram matrix, once an ordering has shown what it costs."""

import math

from iskrylov import Task
from iskrylov.cholesky.refinement import RidgeRefinement
from iskrylov.cholesky.sparse_gram import SparseGram
from iskrylov.cholesky.sparse_refinement import SparseRefinement
from iskrylov.solvers.auto import rates
from iskrylov.solvers.auto.facts import Facts
from iskrylov.solvers.auto.stage import Factorization, Stage, undamped
from iskrylov.toolkit import DampedMatrix, Steps, notes


def run(task: Task, stage: Stage) -> Steps:
    matrix = task.matrix
    gram = SparseGram.of(matrix).factor(undamped(matrix).in_memory("auto"))
    if not gram.definite and matrix.dtype.char in "fF" and not stage.last_resort:
        return  # In single precision, rounding gives the null space singular values.
    yield notes.Choice(stage="sparse-cholesky", method="sparse-cholesky", options={})
    if isinstance(matrix, DampedMatrix):
        yield from RidgeRefinement(task, matrix, gram).steps()
    else:
        yield from SparseRefinement(task, gram, must_answer=stage.last_resort).steps()


def estimated_time(facts: Facts) -> float:
    """The factor is shared among the solves, but each pays for its own substitutions."""
    if not facts.factor:
        return math.inf
    flops, entries = facts.factor
    first_solve = facts.arithmetic * (flops + rates.FACTOR_ENTRY * entries) + 10 * facts.pass_time
    return max(first_solve / facts.solves, rates.SUBSTITUTION_ENTRY * entries)


STAGE = Factorization(run, estimated_time, role="fast")
