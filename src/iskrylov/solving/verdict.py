"""What the supervisor can decide about a run."""

from typing import NamedTuple

import numpy as np

from iskrylov.core.objective import Check
from iskrylov.core.result import Status


class Verdict(NamedTuple):
    """End the run, with the iterate of this check."""

    status: Status
    reason: str
    check: Check
    from_lsqr: bool = False

    @classmethod
    def converged(cls, check: Check) -> "Verdict":
        return cls(Status.CONVERGED, check.reason, check)

    @classmethod
    def stagnated(cls, check: Check, reason: str) -> "Verdict":
        return cls(Status.STAGNATED, reason, check)


class Restart(NamedTuple):
    """Start the solver again from x."""

    x: np.ndarray
