"""How a run ended. Measuring and solving both give one of these."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from iskrylov.core.limits import Cost
from iskrylov.core.notes import Notebook
from iskrylov.core.result import Status


class Ending(NamedTuple):
    """x and its sizes are in the units of the posed problem.

    Attributes:
        measure: What the goal bounds, at the last iterate that was looked at.
        diagnostics: The `values` of the solver's last step.
        error: The solver's estimate of ‖x − x*‖, if it gave one.
        from_lsqr: Whether x came from the consistency check, which only solving runs.
    """

    status: Status
    reason: str
    x: np.ndarray
    residual: float
    measure: float
    cost: Cost
    notebook: Notebook
    diagnostics: Mapping[str, float] | None
    error: float = math.nan
    from_lsqr: bool = False
