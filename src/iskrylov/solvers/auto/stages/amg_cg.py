"""Multigrid, for a positive definite A that is like a Laplacian. It is left once a factorization looks cheaper."""

import math

from iskrylov import Task
from iskrylov.solvers.auto import rates
from iskrylov.solvers.auto.facts import Facts, Kind
from iskrylov.solvers.auto.stage import Factorization, Stage
from iskrylov.solvers.auto.stages import cholesky, ordering
from iskrylov.solvers.multigrid.amg_cg import definite_amg_cg
from iskrylov.toolkit import Steps, notes

# Classical multigrid assumes that no coupling is positive. These are shares of the trace: a mesh with obtuse angles has
# about 0.03, and elasticity and the biharmonic operator have 0.35 or more.
_NEGLIGIBLE_POSITIVE_COUPLINGS = 0.01
_MOST_POSITIVE_COUPLINGS = 0.3

_USUAL_ITERATIONS = 14
_ITERATIONS_WITH_POSITIVE_COUPLINGS = 60
"""Such meshes took from 7 to over 50. Leaving multigrid wastes its set-up, so the plan allows for the worst."""
_PASSES_PER_ITERATION = 6
_CALLS_TO_BUILD = 1000
_CALLS_PER_ITERATION = 25


def run(task: Task, stage: Stage) -> Steps:
    yield notes.Choice(stage="amg-cg", method="amg-cg", options={})
    yield from definite_amg_cg(task)


def estimated_time(facts: Facts) -> float:
    """On a graph that is no mesh the levels fill in, and CG seldom needs them."""
    if facts.positive_couplings > _MOST_POSITIVE_COUPLINGS or not facts.like_a_mesh:
        return math.inf
    is_like_a_laplacian = facts.positive_couplings <= _NEGLIGIBLE_POSITIVE_COUPLINGS
    iterations = _USUAL_ITERATIONS if is_like_a_laplacian else _ITERATIONS_WITH_POSITIVE_COUPLINGS
    to_build = facts.entries * rates.MULTIGRID_ENTRY + _CALLS_TO_BUILD * rates.CALL
    return to_build / facts.solves + iterations * _iteration_time(facts)


def _iteration_time(facts: Facts) -> float:
    jacobi_time = facts._replace(has_incomplete_factor=False).pass_time
    return _PASSES_PER_ITERATION * jacobi_time + _CALLS_PER_ITERATION * rates.CALL


def _most_iterations(facts: Facts) -> float:
    """As many as would take the time of the factorization."""
    time = cholesky.estimated_time(facts) if facts.factor else ordering.time_with_factor(facts)
    return time / _iteration_time(facts)


STAGE = Factorization(run, estimated_time, role="shortcut", budget=_most_iterations, kind=Kind.DEFINITE)
