"""What a problem plugin returns.

A problem plugin is a function of a random generator and its own options. It may return a bare matrix.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Problem:
    """A matrix, and whatever else is known. By default each trial solves Ax = b for a new Gaussian x."""

    A: Any
    b: np.ndarray | None = None
    """The problem's own right-hand side, which a study asks for with `rhs = "own"`."""
    x: np.ndarray | None = None
    """A fixed x to make b from, in place of a random one."""
    row_space: np.ndarray | None = None
    """An orthonormal basis of A's row space, as columns. It spares the harness an SVD."""
    image_shape: tuple[int, int] | None = None
    """If x is a picture, its height and width. Reports then show each solver's answer."""
    notes: tuple[str, ...] = ()
    """Anything that a reader of the report should know."""
