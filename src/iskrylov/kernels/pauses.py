"""When a compiled loop hands control back to Python."""

from typing import NamedTuple

import numpy as np

TIME_SLICE = 2.5e7
"""The entries of A touched before a pause. Python sees Ctrl-C only between calls."""


class YieldAt(NamedTuple):
    """A solver yields as soon as it meets one of these limits.

    Attributes:
        iterations, rows: The iterations made, and the rows of A read, since the last yield.
        removed: The squared error removed since the last yield.
        low, high: Bounds on the solver's estimate of the residual.
        rebound: A bound on that estimate, as a multiple of its lowest value.
        known: Not a limit, but the true residual if `solve` has just measured it, and otherwise 0. A trial never
            tells a solver what it has measured.
    """

    iterations: float = np.inf
    rows: float = np.inf
    removed: float = np.inf
    low: float = -1.0
    high: float = np.inf
    rebound: float = np.inf
    known: float = 0.0
