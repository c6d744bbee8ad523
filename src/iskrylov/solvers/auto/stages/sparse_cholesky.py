"""Sparse Cholesky of the Gram matrix, once an ordering has shown what it costs."""

import math

from iskrylov import Task
from iskrylov.cholesky.hermitian import Size
from iskrylov.cholesky.refinement import RidgeRefinement
from iskrylov.cholesky.sparse_gram import SparseGram
from iskrylov.cholesky.sparse_refinement import SparseRefinement
from iskrylov.solvers.auto import rates
from iskrylov.solvers.auto.facts import Facts
from iskrylov.solvers.auto.stage import Factorization, Stage, undamped
from iskrylov.toolkit import DampedMatrix, Steps, notes

_COPIES_OF_A_BAND = 4
_ENTRIES_PER_ROW = 12


def run(task: Task, stage: Stage) -> Steps:
    matrix = task.matrix
    gram = SparseGram.of(matrix).factor(undamped(matrix).in_memory("auto"))
    yield notes.Work(flops=gram.flops.take())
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
    first_solve = facts.time_to_form + time_to_make(facts) + facts.time_to_refine
    return max(first_solve / facts.solves, time_to_substitute(facts.factor.entries))


def time_to_make(facts: Facts) -> float:
    """The factor that has been ordered. A band needs no search for where its entries go."""
    assert facts.factor
    rows = min(facts.m, facts.n)
    if not facts.is_banded:
        return facts.arithmetic * time_to_factor(facts.factor, rows)
    flops, entries = facts.factor
    return facts.arithmetic * (flops * rates.BAND_FLOP + rates.to_copy(_COPIES_OF_A_BAND * entries))


def time_to_factor(size: Size, rows: int) -> float:
    """In supernodes. Even a row with no fill costs as much as several entries."""
    return size.flops * rates.SUPERNODAL_FLOP + (size.entries + _ENTRIES_PER_ROW * rows) * rates.SUPERNODAL_ENTRY


def time_to_substitute(entries: float) -> float:
    """The factor is read once forwards and once backwards, which together take about as long as a copy."""
    return rates.to_copy(entries)


STAGE = Factorization(run, estimated_time, role="fast")
