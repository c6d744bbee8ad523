"""`Result.error_estimate`, which must not be far too low.

No iteration can see a direction whose whole share of b is below its residual. So unless the solver had a
factorization to go by, the error is found by solving for it: but only if the estimate is ever read.
"""

import contextlib
import math
import weakref
from typing import Any

import numpy as np

from iskrylov.driver.judge import Verdict
from iskrylov.driver.system import System, shifted
from iskrylov.engines.lsqr import LsqrRun
from iskrylov.engines.orthogonal import Orthogonal
from iskrylov.kernels.loop import Pace
from iskrylov.kernels.vectors import norm

_MOST_FLOPS, _MOST_ENTRIES, _MOST_PRODUCTS = 2e9, 4e6, 200
"""Up to here QR finds the error, and beyond it LSQR."""
_LEAST_PASSES, _PASS_FACTOR = 300, 4
"""LSQR gets this many passes, and this many times those of the run."""
_MOST_BYTES, _MOST_WAITING = 2**26, 2**28
"""An unread estimate holds on to its system. None holds more than the first, nor all of them more than the second."""

_waiting: "weakref.WeakValueDictionary[int, Audit]" = weakref.WeakValueDictionary()


def error_estimate(system: System, verdict: Verdict, passes: float) -> "float | Audit":
    """In the user's units."""
    if not math.isnan(verdict.error):
        return shifted(verdict.error, -system.x_shift)
    matrix = system.matrix
    size = (matrix.entries + 2 * sum(system.shape)) * system.dtype.itemsize
    if size > _MOST_BYTES or not matrix.has_adjoint or (matrix.storage == "disk" and not matrix.small):
        return math.nan
    while Audit.held + size > _MOST_WAITING and (oldest := next(iter(_waiting.values()), None)):
        float(oldest)
    return Audit(system, verdict, passes, size)


class Audit:
    """The distance from x to the solution, as a number that is worked out when first asked for."""

    held = 0.0
    """The bytes that all the unread ones hold."""

    def __init__(self, system: System, verdict: Verdict, passes: float, size: float) -> None:
        self._size, Audit.held, _waiting[id(self)] = size, Audit.held + size, self
        self._inputs: tuple[Any, ...] | None = system, system.b.copy(), system.x0.copy(), verdict.x, verdict.residual
        self._value, self._budget = math.nan, _LEAST_PASSES + _PASS_FACTOR * passes

    def __float__(self) -> float:
        if inputs := self._inputs:
            # The caller's operator or file may no longer work.
            with np.errstate(all="ignore"), contextlib.suppress(Exception):
                self._value = shifted(self._distance(*inputs), -inputs[0].x_shift)
            self._inputs = None
            _waiting.pop(id(self), None)
            self.__del__()
        return self._value

    def __del__(self) -> None:
        type(self).held, self._size = type(self).held - self._size, 0.0

    def __reduce__(self) -> Any:
        return float, (float(self),)

    def _distance(self, system: System, b: np.ndarray, x0: np.ndarray, x: np.ndarray, residual: float) -> float:
        matrix, (m, n), floor = system.matrix, system.shape, system.rounding_level(x)
        r = matrix.residual(b, x)
        if not abs(norm(r) - residual) <= 1e-6 * residual + 10 * floor:  # The caller has changed A since.
            return math.nan
        cheap = m * n <= _MOST_ENTRIES and m * n * min(m, n) <= _MOST_FLOPS
        if cheap and (matrix.storage != "operator" or min(m, n) <= _MOST_PRODUCTS):
            solution = Orthogonal(matrix.dense(), matrix.entry_eps).solve(b, x0)
            return math.hypot(norm(x - solution.x), solution.error)
        if matrix.balance.wild or not r.any():
            return math.nan
        # Far enough down that even the share of r that rounding has put into one direction would show.
        size, spent = norm(r), 0.0
        goal = min(floor / size, 1) * 0.01 / math.sqrt(m)
        run = LsqrRun(matrix, (r / size).astype(system.dtype), np.zeros_like(x))
        while spent < self._budget:
            step = run.advance(Pace(rows=(self._budget - spent) * m, low=goal))
            spent += step.passes
            if step.optimal or step.estimate <= goal:
                return math.hypot(size * norm(step.x), system.eps * norm(x))
        return math.nan
