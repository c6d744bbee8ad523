"""Positive definite systems, which come with that objective."""

from functools import reduce

import numpy as np
import scipy.sparse

from iskrylov.core.problem import Problem
from iskrylov.errors import real_number, require_memory, whole_number


def kernel(
    rng: np.random.Generator, *, n: int = 1000, dimensions: int = 8, width: float = 2.0, ridge: float = 0.1
) -> Problem:
    """exp(−‖u − v‖²/(2·width²)) for n standard normal points, plus `ridge` on the diagonal."""
    points = rng.standard_normal((whole_number("n", n), whole_number("dimensions", dimensions)))
    if real_number("width", width) == 0:
        raise ValueError("width must be more than 0")
    require_memory(8.0 * n * n, f"generating a dense {n}×{n} matrix")
    points /= width
    A, halves = points @ points.T, 0.5 * (points**2).sum(axis=1)
    for row, half in zip(A, halves, strict=True):
        np.exp(row - (half + halves), out=row)
    np.fill_diagonal(A, 1 + real_number("ridge", ridge))
    return Problem(A, objective="positive-definite")


def poisson(rng: np.random.Generator, *, size: int = 32, dimensions: int = 2) -> Problem:
    """−Δu by finite differences, with zero on the boundary, on `size` interior points along each axis."""
    size, dimensions = whole_number("size", size, 2), whole_number("dimensions", dimensions)
    require_memory(100.0 * dimensions * float(size) ** min(dimensions, 64), "generating this sparse matrix")
    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    A = scipy.sparse.csr_array(reduce(scipy.sparse.kronsum, [line] * dimensions))
    A.eliminate_zeros()
    return Problem(A, objective="positive-definite")
