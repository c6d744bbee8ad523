"""Dense Cholesky of the Gram matrix. Its answer is withheld if a stable method would give a better one."""

import math

from iskrylov import Task
from iskrylov.cholesky.dense_gram import DenseGram
from iskrylov.cholesky.refinement import ILL_CONDITIONED, DenseRefinement, RidgeRefinement
from iskrylov.solvers.auto import rates
from iskrylov.solvers.auto.facts import Facts
from iskrylov.solvers.auto.stage import Factorization, Stage, undamped
from iskrylov.solvers.normal_equations import factored_once
from iskrylov.toolkit import DampedMatrix, Steps, notes

_MOST_DENSITY_FOR_SPARSE_PRODUCT = 0.2


def run(task: Task, stage: Stage) -> Steps:
    matrix = task.matrix
    A = undamped(matrix).in_memory("auto")
    choice = notes.Choice(stage="normal-equations", method="normal-equations", options={})
    if isinstance(matrix, DampedMatrix):
        gram = matrix.cache.once("cholesky", lambda: DenseGram(A, damp=matrix.damp))
        yield choice
        yield from RidgeRefinement(task, matrix, gram).steps()
        return
    if matrix.small and not matrix.balance.well_scaled:
        return

    gram = factored_once(task)
    hides_only_null_space, passes = gram.is_faithful(A)
    yield choice
    yield notes.Work(passes)
    is_ill_conditioned = ILL_CONDITIONED < gram.condition < math.inf
    rank_is_clear = hides_only_null_space and (gram.definite or not matrix.balance.badly_scaled)
    qr_is_better = is_ill_conditioned and matrix.small
    if stage.last_resort or (rank_is_clear and not qr_is_better):
        yield from DenseRefinement(task, gram, to_rounding=is_ill_conditioned or not task.own_tolerance).steps()


def estimated_time(facts: Facts) -> float:
    short, long = sorted((facts.m, facts.n))
    if not facts.in_memory or 2 * short**2 > facts.room:
        return math.inf
    if not facts.sparse:
        forming = rates.DENSE_FLOP * short * long * short
    elif facts.entries >= _MOST_DENSITY_FOR_SPARSE_PRODUCT * short * long:
        forming = (rates.DENSE_FLOP * short + 2.0) * long * short  # A is first written out densely.
    else:
        multiplying = 0.6 * (facts.products + facts.dense_lines * short**2)
        reading = (3 if facts.m >= facts.n else 10) * facts.entries  # A wide A is first transposed.
        forming = multiplying + reading
    refining = 3 * facts.pass_time
    return (facts.arithmetic * forming + time_to_factor(facts) + refining) / facts.solves


def time_to_factor(facts: Facts) -> float:
    """Cholesky takes n³/3 flops, and the estimate of the condition number some products of n² each."""
    size = min(facts.m, facts.n)
    return facts.arithmetic * (0.008 * size + 8.0) * size**2 + 12 * rates.CALL


STAGE = Factorization(run, estimated_time, role="fast", starts_from_x0=True)
