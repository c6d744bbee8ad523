"""Plain QR of a tiny A. It answers only if A is so well conditioned that scaling and pivoting would add nothing."""

import math
from typing import NamedTuple

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.auto.facts import Facts
from iskrylov.solvers.auto.stage import Factorization, Stage
from iskrylov.toolkit import Matrix, Steps, norm, notes, qr_flops

_MOST_FLOPS = 2e4
"""Up to this mn·min(m, n), the time of a solve is that of the interpreter, and not of the arithmetic."""
_MOST_CONDITION = 1e3
_MOST_CONDITION_TO_ROUNDING = 20.0
"""Beyond this, the full QR refines in extended precision."""


class _Pseudoinverse(NamedTuple):
    """A†, its Frobenius norm, and that times the root mean square of A's singular values, which is about κ."""

    values: np.ndarray
    size: float
    condition: float


def run(task: Task, stage: Stage) -> Steps:
    matrix = task.matrix
    if matrix.dtype.char not in "dD" or not matrix.balance.well_scaled:
        return
    m, n = matrix.shape
    A = matrix.dense()
    is_new = "pseudoinverse" not in matrix.cache
    inverse = matrix.cache.once("pseudoinverse", lambda: _pseudoinverse(matrix, A))
    flops_to_factor = 2 * qr_flops((m, n)) + A.size * min(m, n) if is_new else 0.0
    if not inverse.condition <= (_MOST_CONDITION if task.own_tolerance else _MOST_CONDITION_TO_ROUNDING):
        yield notes.Work(flops=flops_to_factor)
        return

    yield notes.Choice(stage="qr", method="qr", options={})
    yield notes.FullRank(m >= n)
    x = task.x0 + inverse.values.dot(task.b - A.dot(task.x0))
    r = task.b - A.dot(x)
    x += inverse.values.dot(r)
    # Rounding A and b moves x by about ε(κ‖x‖ + κ²‖r‖/‖A‖).
    error = 2 * matrix.eps * inverse.condition * (norm(x) + norm(task.x0) + inverse.size * norm(r))
    yield Step(x, idle=True, optimal=m > n, error=error, flops=flops_to_factor + 8.0 * A.size)


def _pseudoinverse(matrix: Matrix, A: np.ndarray) -> _Pseudoinverse:
    """R⁻¹Qᴴ, from the factors of A; or if A is wide, the adjoint of that from Aᴴ."""
    from scipy.linalg import lapack

    m, n = A.shape
    if A.dtype.kind == "c":
        factor, form_q, substitute = lapack.zgeqrf, lapack.zungqr, lapack.ztrtrs
    else:
        factor, form_q, substitute = lapack.dgeqrf, lapack.dorgqr, lapack.dtrtrs
    factors, scalars, _, _ = factor(A if m >= n else A.conj().T)
    Q, _, _ = form_q(factors, scalars)
    inverse, is_singular = substitute(factors[: min(m, n)], Q.conj().T)
    size = math.inf if is_singular else norm(inverse.ravel("K"))
    condition = size * matrix.frobenius / math.sqrt(min(m, n))
    return _Pseudoinverse(inverse if m >= n else inverse.conj().T, size, condition)


def applies(facts: Facts) -> bool:
    return facts.in_memory and facts.m * facts.n * min(facts.m, facts.n) <= _MOST_FLOPS


# Only the plan for small systems names it.
STAGE = Factorization(run, lambda facts: math.inf, role="shortcut", starts_from_x0=True)
