"""What a problem plugin returns.

A problem plugin is a function of a random generator and its own options. It may return a bare matrix.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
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
        x0: The start. By default, zero.
        objective: Which x is wanted: a name, a table with its options, or an `Objective`. With one of your own, b is
            always the problem's own, and b and x may have any shape.
        data: Anything else that defines the problem, by name.

    >>> iskrylov.register("problem", "tall", lambda rng: iskrylov.Problem(rng.random((50, 5)), x=np.ones(5)))
    """

    A: Any
    b: np.ndarray | None = None
    x: np.ndarray | None = None
    row_space: np.ndarray | None = None
    image_shape: tuple[int, int] | None = None
    notes: tuple[str, ...] = ()
    x0: np.ndarray | None = None
    objective: Any = None
    data: Mapping[str, Any] = field(default_factory=dict)
