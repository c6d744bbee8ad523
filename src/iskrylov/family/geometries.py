"""The other geometries that a `FamilyRun` can be given. `family.kernels.geometry` has their arithmetic."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from iskrylov.core.geometry import Geometry
from iskrylov.family.kernels.bregman import Bregman
from iskrylov.family.kernels.energy import Energy
from iskrylov.kernels.compilation import is_jit_disabled, load_numba
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import Matrix, squares

Prox = Callable[[float, int, Any], float]

_PADDING = 64
"""The most entries by which a row of the window can be longer than x."""


@dataclass(frozen=True)
class Shrinkage(Geometry):
    """The geometry of weight·‖x‖₁ + ½‖x‖². A run starts from zero, whatever its x."""

    weight: float
    line_search: bool = False
    linear = False

    def begin(self, matrix: Matrix, b: np.ndarray, x: np.ndarray, slots: int) -> tuple[Matrix, np.ndarray, float, Any]:
        x[:] = 0
        state = _bregman_state(matrix, b, x, slots, float(self.weight))
        return matrix, x, 0.0, state._replace(line_search=self.line_search)


@dataclass(frozen=True, eq=False)
class Proximal(Geometry):
    """The geometry of f(x) + ½‖x‖², where entry j of f's prox is `prox(z, j, parameters)`. A run starts from zero."""

    prox: Prox
    parameters: np.ndarray
    linear = False

    def begin(self, matrix: Matrix, b: np.ndarray, x: np.ndarray, slots: int) -> tuple[Matrix, np.ndarray, float, Any]:
        x[:] = 0
        state = _bregman_state(matrix, b, x, slots, weight=0.0)
        parameters = np.array(self.parameters, float).ravel()
        prox = self.prox if is_jit_disabled() else compiled_prox(self.prox).address
        return matrix, x, 0.0, state._replace(prox=prox, parameters=parameters)


class EnergyNorm(Geometry):
    """The geometry of a Hermitian, positive semidefinite A."""

    def begin(self, matrix: Matrix, b: np.ndarray, x: np.ndarray, slots: int) -> tuple[Matrix, np.ndarray, float, Any]:
        diagonal = abs(matrix.diagonal())
        # |aᵢⱼ|² is at most aᵢᵢaⱼⱼ, and in the mean it is this share of that.
        share = min(1.0, matrix.frobenius / (diagonal.sum() or 1)) ** 2
        weights = len(x) * share * diagonal
        weighted_norm2 = float(np.sum(weights * squares(x)))
        with_multipliers = np.concatenate([x, 0 * x])
        return matrix.as_definite(), with_multipliers, weighted_norm2, Energy(weights, np.zeros(1))


@cache
def compiled_prox(prox: Prox) -> Any:
    """The prox as a C function. The cache also keeps its code alive, since the loop holds only its address."""
    return load_numba().cfunc("float64(float64, int64, CPointer(float64))")(prox)


def _bregman_state(matrix: Matrix, b: np.ndarray, x: np.ndarray, slots: int, weight: float) -> Bregman:
    typical_entry = norm(b) / (matrix.frobenius or 1)
    # A step may leave the row space by some hundreds of roundings of z; in single precision, by a dozen.
    most_drift = matrix.eps ** (5 / 6) * typical_entry * (typical_entry * len(x) ** 0.5 + weight)
    return Bregman(
        weight=weight,
        line_search=False,
        most_drift=most_drift,
        subgradient=np.zeros_like(x),
        e=np.zeros(slots + 1, x.dtype),
        u=np.zeros(len(x) + _PADDING, x.dtype),
        changed=np.empty(len(x), np.uint64),
        prox=0,
        parameters=np.empty(0),
    )
