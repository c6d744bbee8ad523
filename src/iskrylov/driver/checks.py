"""What counts as done: the true residual of an iterate, against the tolerance and against rounding."""

import math
from dataclasses import dataclass

import numpy as np

from iskrylov.contracts.task import Task
from iskrylov.driver.system import System
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.streamed import StreamedMatrix

_AT_FLOOR, _NEAR_FLOOR = 8.0, 1000.0
"""Multiples of the rounding level: where any method must stop, and where a stalled one may."""


@dataclass(slots=True)
class Check:
    """The truth about one iterate."""

    x: np.ndarray
    residual: float = math.inf
    measure: float = math.inf
    """The residual; for least squares, the better of LSQR's two tests, in the units of the residual."""
    floor: float = 0.0
    """The rounding level of the measure."""
    met: bool = False

    @property
    def at_floor(self) -> bool:
        """Whether nothing but rounding is left."""
        return self.measure <= _AT_FLOOR * self.floor

    def near(self, floor: float) -> bool:
        """Whether rounding at this level could explain what is left."""
        return self.measure <= _NEAR_FLOOR * floor


def better(first: Check, second: Check) -> Check:
    """The first, in a tie."""
    return min(first, second, key=lambda check: (not check.met, check.measure))


class Checker:
    """‖b − Ax‖ ≤ tolerance, or for least squares also ‖Aᴴr‖ ≤ slope·‖r‖."""

    def __init__(self, system: System, task: Task, verify: bool) -> None:
        self._system, self._task, self._verify = system, task, verify
        self.spent = 0.0
        """In passes."""

    def __call__(self, x: np.ndarray, zero: bool = False) -> Check:
        """`zero` says that x = 0, which spares a product."""
        system, matrix, slope = self._system, self._system.matrix, self._task.slope
        if not zero and not norm(x) < system.eps**-3:
            return Check(x)
        if slope is not None:
            r = system.b.astype(np.promote_types(system.dtype, np.float64)) if zero else matrix.residual(system.b, x)
            residual, gradient = norm(r), norm(matrix.rmatvec(r))
            self.spent += 1 if zero else 2
        elif zero:
            residual = system.b_norm
        elif isinstance(matrix, StreamedMatrix) and not self._verify:
            residual, share = matrix.sampled_residual_norm(system.b, x, self._task.rng)
            self.spent += share
        else:
            residual = matrix.residual_norm(system.b, x)
            self.spent += 1
        floor = system.rounding_level(x)
        check = Check(x.copy(), residual, residual, floor, residual <= self._task.tolerance)
        if slope is not None and not check.met:
            check.met = gradient <= slope * residual
            if not check.met and (second := gradient / matrix.frobenius * system.b_norm / residual) < residual:
                check.measure, check.floor = second, floor * system.b_norm / residual / math.sqrt(min(system.shape))
        return check
