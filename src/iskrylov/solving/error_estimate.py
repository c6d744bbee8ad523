"""`Result.error_estimate`, where the solver gave none: the objective works it out, but only if it is ever read."""

import contextlib
import math
import threading
import weakref
from typing import Any, ClassVar

import numpy as np

from iskrylov.core.scaled_problem import ScaledProblem, shifted
from iskrylov.matrices.convert import as_matrix
from iskrylov.stopping.rule import Ending

_LEAST_PASSES, _PASS_FACTOR = 300, 4
"""Working it out may take this many passes, and this many times those of the run."""
_MOST_BYTES, _MOST_HELD, _TRIFLE = 2**26, 2**28, 2**17
"""An unread estimate keeps the caller's A alive, if that is within the first size. Beyond the second in all, the
oldest ones let go of theirs, and can then be read only for as long as the caller has it. An A of the
third size is not counted."""


class LazyEstimate:
    """The distance from x to the solution nearest to `x0`, as a number that is worked out when first asked for."""

    _lock, _held = threading.RLock(), 0.0
    _holders: ClassVar["weakref.WeakValueDictionary[int, LazyEstimate]"] = weakref.WeakValueDictionary()

    def __init__(self, A: Any, problem: ScaledProblem, x0: np.ndarray, ending: Ending, passes: float) -> None:
        matrix, self._value, self._size, self._A = problem.matrix, math.nan, 0.0, lambda: None
        size = (matrix.entries + 2 * sum(problem.shape)) * problem.dtype.itemsize
        if size > _MOST_BYTES or not matrix.has_adjoint or (matrix.storage == "disk" and not matrix.small):
            return
        self._problem = problem.users_b.copy(), x0.copy(), problem.users_objective, problem.any_units
        self._ending, self._passes, self._A = ending, _LEAST_PASSES + _PASS_FACTOR * passes, lambda: A
        if size <= _TRIFLE:
            return
        with self._lock:
            self._size, LazyEstimate._held, self._holders[id(self)] = size, self._held + size, self
            while self._held > _MOST_HELD and (oldest := next(iter(self._holders.values()), None)):
                oldest._let_go()

    def __float__(self) -> float:
        if (A := self._A()) is not None:
            with np.errstate(all="ignore"), contextlib.suppress(Exception):  # The caller's operator may no longer work.
                problem = ScaledProblem(as_matrix(A, self._problem[0].dtype), *self._problem)
                x, residual = self._ending.x, self._ending.residual
                change = abs(problem.matrix.residual_norm(problem.b, x) - residual)
                if change <= 1e-6 * residual + 10 * problem.rounding_level(x):  # Or the caller has changed A since.
                    self._value = shifted(problem.objective.distance(x, problem, self._passes), -problem.x_shift)
            self._let_go()
            self._A = lambda: None
        return self._value

    def _let_go(self) -> None:
        if not self._size:
            return
        with self._lock:
            self._holders.pop(id(self), None)
            type(self)._held, self._size = self._held - self._size, 0.0
        with contextlib.suppress(TypeError):  # A list has no weak reference.
            self._A = weakref.ref(self._A())

    __del__ = _let_go

    def __reduce__(self) -> Any:
        return float, (float(self),)
