"""Multigrid, for a positive definite A that is like a Laplacian. It is left once a factorization looks cheaper."""

import math

from iskrylov import Task
from iskrylov.solvers.auto import rates
from iskrylov.solvers.auto.facts import Facts, Kind
from iskrylov.solvers.auto.stage import Factorization, Stage
from iskrylov.solvers.auto.stages import cholesky, ordering
from iskrylov.solvers.multigrid.amg_cg import definite_amg_cg
from iskrylov.toolkit import Steps, notes

_USUAL_ITERATIONS = 14
_PASSES_PER_ITERATION = 6
_CALLS_TO_BUILD = 1000
_CALLS_PER_ITERATION = 25


def run(task: Task, stage: Stage) -> Steps:
    yield notes.Choice(stage="amg-cg", method="amg-cg", options={})
    yield from definite_amg_cg(task)


def estimated_time(facts: Facts) -> float:
    """On a graph that is no mesh the levels fill in, and CG seldom needs them."""
    if not (facts.like_a_laplacian and facts.like_a_mesh):
        return math.inf
    to_build = facts.entries * rates.MULTIGRID_ENTRY + _CALLS_TO_BUILD * rates.CALL
    return to_build / facts.solves + _USUAL_ITERATIONS * _iteration_time(facts)


def _iteration_time(facts: Facts) -> float:
    jacobi_time = facts._replace(has_incomplete_factor=False).pass_time
    return _PASSES_PER_ITERATION * jacobi_time + _CALLS_PER_ITERATION * rates.CALL


def _most_iterations(facts: Facts) -> float:
    """As many as would take the time of the factorization."""
    time = cholesky.estimated_time(facts) if facts.factor else ordering.time_with_factor(facts)
    return time / _iteration_time(facts)


STAGE = Factorization(run, estimated_time, role="shortcut", budget=_most_iterations, kind=Kind.DEFINITE)
