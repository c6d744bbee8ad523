"""The geometries that a `FamilyRun` can be given. `kernels.geometry` has their arithmetic."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from iskrylov.family.kernels.bregman import Bregman
from iskrylov.family.kernels.geometry import Energy
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import Matrix, squares


class Geometry:
    """The paper's, which leads to the solution nearest to x₀."""

    linear = True
    """Whether x moves along the directions. A step then knows the squared error that it removes."""

    def begin(self, matrix: Matrix, b: np.ndarray, x: np.ndarray, slots: int) -> tuple[Matrix, np.ndarray, float, Any]:
        """The matrix that sketches are to see, the vector to run on, its `x_norm2`, and what the kernels are given."""
        return matrix, x, norm(x[: matrix.shape[1]]) ** 2, None


@dataclass(frozen=True)
class Shrinkage(Geometry):
    """That of weight·‖x‖₁ + ½‖x‖². A run starts from zero, whatever its x."""

    weight: float
    line_search: bool = False
    linear = False

    def begin(self, matrix: Matrix, b: np.ndarray, x: np.ndarray, slots: int) -> tuple[Matrix, np.ndarray, float, Any]:
        x[:], entry = 0, norm(b) / (matrix.frobenius or 1)  # About the size of an entry of x*.
        # A step may leave the row space by some hundreds of roundings of z; in single precision, by a dozen.
        drift = matrix.eps ** (5 / 6) * entry * (entry * len(x) ** 0.5 + self.weight)
        room = np.zeros_like(x), np.zeros(slots + 1, x.dtype), np.zeros(len(x) + 64, x.dtype), np.empty(len(x), "u8")
        return matrix, x, 0.0, Bregman(float(self.weight), self.line_search, drift, *room)


class EnergyNorm(Geometry):
    """That of a Hermitian, positive semidefinite A."""

    def begin(self, matrix: Matrix, b: np.ndarray, x: np.ndarray, slots: int) -> tuple[Matrix, np.ndarray, float, Any]:
        diagonal = abs(matrix.diagonal())
        # |aᵢⱼ|² is at most aᵢᵢaⱼⱼ, and in the mean it is this share of that.
        weights = len(x) * min(1.0, matrix.frobenius / (diagonal.sum() or 1)) ** 2 * diagonal
        size = float(np.sum(weights * squares(x)))
        return matrix.as_definite(), np.concatenate([x, 0 * x]), size, Energy(weights, np.zeros(1))
