"""LSQR, preconditioned by the QR factorization of an embedding of A."""

import math

from iskrylov import Task
from iskrylov.solvers.auto import rates
from iskrylov.solvers.auto.facts import Facts
from iskrylov.solvers.auto.stage import Factorization, Stage
from iskrylov.solvers.auto.stages.qr import sides_with_damping
from iskrylov.solvers.sketch_precondition import sketch_precondition
from iskrylov.toolkit import Steps, notes

_OVERSAMPLING = 4
_MOST_FLOPS = 3e10
_WITH_PIVOTING = 1.5
"""Pivoting and inverting the square factor add half to the time of the embedding's QR."""
_READINGS_OF_FACTOR = 8 / 7
"""An iteration multiplies by it and by its adjoint, which takes a little longer than one pass over it."""
_CALLS_PER_ITERATION = 3
_USUAL_ITERATIONS = 80


def run(task: Task, stage: Stage) -> Steps:
    yield notes.Choice(stage="sketch-precondition", method="sketch-precondition", options={})
    yield from sketch_precondition(task.replace(matrix=task.matrix.explicit()))


def estimated_time(facts: Facts) -> float:
    short, long = sides_with_damping(facts)
    qr_flops = 2.0 * min(long, _OVERSAMPLING * short) * short**2
    if not facts.in_memory or qr_flops > _MOST_FLOPS:
        return math.inf
    factoring = facts.arithmetic * _WITH_PIVOTING * qr_flops * rates.QR_FLOP
    preconditioning = _READINGS_OF_FACTOR * short**2 * rates.DENSE_ENTRY_BYTES * rates.DENSE_PASS_BYTE
    iteration = facts.pass_time + preconditioning + _CALLS_PER_ITERATION * rates.CALL
    return (factoring + _USUAL_ITERATIONS * iteration) / facts.solves


STAGE = Factorization(run, estimated_time, role="stable", starts_from_x0=True)
