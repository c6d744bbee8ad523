"""Positive definite systems, which come with that objective."""

from functools import reduce

import numpy as np
import scipy.sparse

from iskrylov.core.problem import Problem
from iskrylov.errors import real_number, require_memory, whole_number

_BYTES_PER_POINT_AND_AXIS = 100.0
_DIMENSIONS_BEYOND_ANY_MEMORY = 64


def kernel(
    rng: np.random.Generator, *, n: int = 1000, dimensions: int = 8, width: float = 2.0, ridge: float = 0.1
) -> Problem:
    """exp(−‖u − v‖²/(2·width²)) for n standard normal points, plus `ridge` on the diagonal.

    This is kernel ridge regression. A is dense, and its objective is `positive-definite`.

    Args:
        n: The points, which is the order of A.
        dimensions: Those of each point.
        width: A wider kernel has a spectrum that decays faster.
        ridge: A lower bound on the least eigenvalue.
    """
    points = rng.standard_normal((whole_number("n", n), whole_number("dimensions", dimensions)))
    if real_number("width", width) == 0:
        raise ValueError("width must be more than 0")
    require_memory(8.0 * n * n, f"generating a dense {n}×{n} matrix")
    points /= width
    A = points @ points.T
    halves = 0.5 * (points**2).sum(axis=1)
    # −‖u − v‖²/2 = u·v − ‖u‖²/2 − ‖v‖²/2, taken a row at a time so that there is no second matrix.
    for row, half in zip(A, halves, strict=True):
        np.exp(row - (half + halves), out=row)
    np.fill_diagonal(A, 1 + real_number("ridge", ridge))
    return Problem(A, objective="positive-definite")


def poisson(rng: np.random.Generator, *, size: int = 32, dimensions: int = 2) -> Problem:
    """−Δu by finite differences, with zero on the boundary, on `size` interior points along each axis.

    A is sparse, and its objective is `positive-definite`. Its condition number is about 0.4·size².

    Args:
        size: The interior points along each axis.
        dimensions: The number of axes.
    """
    size = whole_number("size", size, 2)
    dimensions = whole_number("dimensions", dimensions)
    points = float(size) ** min(dimensions, _DIMENSIONS_BEYOND_ANY_MEMORY)
    require_memory(_BYTES_PER_POINT_AND_AXIS * dimensions * points, "generating this sparse matrix")
    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    A = scipy.sparse.csr_array(reduce(scipy.sparse.kronsum, [line] * dimensions))
    A.eliminate_zeros()
    return Problem(A, objective="positive-definite")
