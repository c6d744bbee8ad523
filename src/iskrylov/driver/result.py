"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np


class Status(StrEnum):
    """How a solve ended."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max-iterations"
    STAGNATED = "stagnated"
    INCONSISTENT = "inconsistent"
    STOPPED = "stopped"


@dataclass(frozen=True, eq=False)
class History:
    """Points along a run, more widely spaced as it goes. Measuring them is off the clock."""

    iterations: np.ndarray
    passes: np.ndarray
    seconds: np.ndarray
    residual_norm: np.ndarray | None
    """None in a run that stops on `rse`."""
    rse: np.ndarray | None
    """None without `x_true`."""


class _OnDemand:
    """A field that is given anything with a `__float__`, and calls that only when it is read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type) -> float:
        if instance is None:
            raise AttributeError(self._name)  # So that the field has no default.
        return float(vars(instance)[self._name])

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self._name] = value


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The answer, and how far to trust it."""

    x: np.ndarray
    status: Status
    message: str
    iterations: int
    passes: float
    """Rows read ÷ m, by the iterations and by the checks on them."""
    seconds: float
    """Set-up, iterations and checks. Callbacks, bookkeeping and an experiment's measurements are off the clock."""
    residual_norm: float
    """‖b − Ax‖ for this x."""
    residual_sampled: bool = False
    """True if `verify=False` left `residual_norm`, and so the status, as an estimate from some of the rows."""
    error_estimate: float = _OnDemand()  # type: ignore[assignment]
    """An estimate of ‖x − x*‖, or NaN where none can be trusted. The first reading may cost another solve."""
    method: str
    """The method that ran. Under `auto`, the one that produced x."""
    options: dict[str, Any]
    stages: tuple[str, ...] = ()
    """Everything that `auto` tried, in order, and the referee if x is its."""
    refereed: bool = False
    """True if x is not the method's own, but the least-squares solution that the driver found to judge it."""
    columns: tuple["Result", ...] = field(default=(), repr=False)
    """If b has several columns, the result for each. The work above is then their sum, and the norms Frobenius's."""
    history: History | None = field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        """Whether x meets the tolerance."""
        return self.status is Status.CONVERGED
