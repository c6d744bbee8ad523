"""The norm and the prox that the paper's loop uses for an objective."""

from typing import Any

import numpy as np

from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import Matrix


class Geometry:
    """The paper's own geometry, the 2-norm with no prox, which leads to the solution nearest to x₀."""

    linear = True
    """Whether x moves along the directions. A step then knows the squared error that it removes."""

    def begin(self, matrix: Matrix, b: np.ndarray, x: np.ndarray, slots: int) -> tuple[Matrix, np.ndarray, float, Any]:
        """Prepare a run from x, whose window has this many slots.

        Returns the matrix that sketches are to see, the vector to run on, its squared norm, and the state that the
        compiled loop needs for this geometry.
        """
        n = matrix.shape[1]
        return matrix, x, norm(x[:n]) ** 2, None
