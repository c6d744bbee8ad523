"""SciPy's Krylov solvers, set to stop on the driver's own tests."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse.linalg

from iskrylov import Step, Task
from iskrylov.toolkit import FLAT, Steps, norm, traits, whole_number


@traits(opaque=True, finds_inconsistency=True)
def lsqr(task: Task) -> Steps:
    """SciPy's LSQR. ‖b − Ax‖ falls at every step."""
    return _bidiagonal(task, scipy.sparse.linalg.lsqr, "iter_lim")


@traits(opaque=True, finds_inconsistency=True)
def lsmr(task: Task) -> Steps:
    """SciPy's LSMR. ‖Aᵀ(b − Ax)‖ falls at every step."""
    return _bidiagonal(task, scipy.sparse.linalg.lsmr, "maxiter")


@traits(opaque=True, minimum_norm=False)
def gmres(task: Task, *, restart: int = 100) -> Steps:
    """SciPy's restarted GMRES, for square systems. An iteration is one product with A."""
    task.require_square("gmres")
    restart = min(whole_number("restart", restart), task.matrix.shape[0])

    def cycles() -> Steps:
        x, previous = task.x0, math.inf
        while True:
            norms: list[float] = []
            r = task.residual(x)
            if not (size := norm(r)) < (1 - 1e-6) * previous:
                return
            length, previous = min(restart, task.maxiter), size
            stop = {"rtol": 0.0, "atol": 0.9 * task.tolerance, "restart": length, "maxiter": 1}
            with np.errstate(all="ignore"):
                x = x + scipy.sparse.linalg.gmres(task.A, r, callback=norms.append, callback_type="pr_norm", **stop)[0]
            yield Step(x, len(norms) + 1.0, len(norms), norms[-1] * size if norms else size, idle=len(norms) < length)

    return cycles()


class _Atol:
    """SciPy's `atol`, made to mean the driver's test, ‖Aᴴr‖ ≤ normal·‖r‖.

    SciPy multiplies it by a running estimate of ‖A‖ for its first test, where it is to add only rounding. That shows
    the estimate, which SciPy has divided its second test by.
    """

    __array_ufunc__ = None

    def __init__(self, normal: float, frobenius: float, rounding: float) -> None:
        self._normal, self._norm, self._rounding = normal, frobenius, rounding

    def __mul__(self, estimate: float) -> float:
        self._norm = estimate or self._norm
        return self._rounding * estimate

    def __float__(self) -> float:
        return float(max(self._normal / self._norm, self._rounding))

    def __ge__(self, second_test: float) -> bool:
        return bool(second_test <= float(self))


def _bidiagonal(task: Task, method: Callable[..., Any], limit: str) -> Steps:
    rounding, normal = FLAT * task.matrix.eps / 4, 0.99 * task.normal_tolerance
    x, r, least = task.x0, task.residual(task.x0), math.inf
    while True:
        atol = _Atol(normal, task.matrix.frobenius, rounding) if normal else rounding
        stop = {"atol": atol, "btol": 0.99 * task.tolerance / norm(r), limit: task.maxiter}
        with np.errstate(all="ignore"):
            change, reason, count = method(task.A, r, conlim=0, **stop)[:3]
        x = x + change.astype(x.dtype, copy=False)
        yield Step(x, 2.0 * count + 1, count, idle=True, optimal=reason in (0, 2, 5) and not normal)
        if not 0 < task.yield_at.known < 0.9 * least:
            return
        r, least, normal = task.residual(x), task.yield_at.known, normal / 4
