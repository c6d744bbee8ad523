"""What a problem plugin returns.

A problem plugin is a function of a random generator and its own options. It may return a bare matrix.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Problem:
    """A matrix, and whatever else is known. By default each trial of a study solves Ax = b for a new Gaussian x.

    Args:
        A: Anything that `solve` takes.
        b: The problem's own right-hand side, which a study asks for with `rhs = "own"`.
        x: A fixed x to make b from, in place of a random one.
        row_space: An orthonormal basis of A's row space, as columns. It spares the harness an SVD.
        image_shape: If x is a picture, its height and width. Reports then show each solver's answer.
        notes: Anything that a reader of the report should know.

    >>> iskrylov.register("problem", "tall", lambda rng: iskrylov.Problem(rng.random((50, 5)), x=np.ones(5)))
    """

    A: Any
    b: np.ndarray | None = None
    x: np.ndarray | None = None
    row_space: np.ndarray | None = None
    image_shape: tuple[int, int] | None = None
    notes: tuple[str, ...] = ()
