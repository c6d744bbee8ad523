"""Preconditioned conjugate gradients, for a positive definite system."""

import math

from iskrylov import Task
from iskrylov.solvers.auto.facts import Facts, Kind
from iskrylov.solvers.auto.stage import Iteration, Stage
from iskrylov.solvers.definite.incomplete import incomplete_cg
from iskrylov.toolkit import Steps, notes

# A factor that costs no more than this many passes is not worth an attempt to avoid it.
_LEAST_PASSES_IF_DENSE = 90
_LEAST_PASSES_IF_SPARSE = 22.5
_ITERATIONS_PER_ROOT_OF_CONDITION = 10
"""By the Chebyshev bound, for a tolerance of about 1e-8."""


def run(task: Task, stage: Stage) -> Steps:
    yield notes.Choice(stage="cg", method="cg", options={})
    yield from incomplete_cg(task)


def run_pivoted(task: Task, stage: Stage) -> Steps:
    from iskrylov.solvers.definite.pivoted import pivoted_cholesky_cg  # It imports SciPy, which takes a while.

    yield notes.Choice(stage="pivoted-cholesky-cg", method="pivoted-cholesky-cg", options={})
    yield from pivoted_cholesky_cg(task)


def _least_passes(facts: Facts) -> float:
    """An iteration carries news along one edge. On an ill-conditioned mesh, that must cross it from end to end."""
    if not facts.sparse:
        return _LEAST_PASSES_IF_DENSE
    least_diameter = facts.n / max(1, facts.bandwidth)
    by_condition = _ITERATIONS_PER_ROOT_OF_CONDITION * math.sqrt(facts.least_condition)
    return max(_LEAST_PASSES_IF_SPARSE, min(least_diameter, by_condition))


def _is_dense(facts: Facts) -> bool:
    return facts.in_memory and not facts.sparse


STAGE = Iteration(run, suits=lambda facts: True, least_passes=_least_passes, kind=Kind.DEFINITE)
PIVOTED = Iteration(run_pivoted, _is_dense, least_passes=_least_passes, runs_to_the_end=False, kind=Kind.DEFINITE)
