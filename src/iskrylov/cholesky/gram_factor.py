"""What a dense and a sparse factorization of the Gram matrix have in common."""

import math
from abc import ABC, abstractmethod

import numpy as np

from iskrylov.toolkit import FlopCounter, StoredMatrix, norm

_ROUNDINGS_IN_A_NULL_PRODUCT = 16.0
_INVERSE_ITERATIONS = 3
_CORRECTIONS_OF_A_NULL_VECTOR = 2
_LARGEST_SOUND_INVERSE = 1e30
_PHASE_STEPS = 2654435769
"""The golden share of a turn that has 2³² steps. Integers wrap round it far faster than a cosine reduces its angle."""


class GramFactor(ABC):
    """A factor of G, or of G plus a small diagonal shift. It does not hold A.

    Attributes:
        wide: Whether G is AAᴴ. Otherwise it is AᴴA.
        definite: Whether G is safely positive definite.
        condition: An estimate of A's condition number, with its shorter side scaled.
        faithful: Whether all that the shift hides is null space, and no small singular value; or None, until asked.
        flops: Those of the factorization and of its substitutions, and of any second product in one pass.
    """

    dtype: np.dtype
    eps: float
    wide: bool
    definite: bool
    condition: float
    flops: FlopCounter
    faithful: bool | None = None
    _shift: np.ndarray | float
    _filled: np.ndarray
    """Where G's diagonal is not zero."""
    _roots: np.ndarray
    """The square roots of that diagonal."""

    @abstractmethod
    def inverse(self, v: np.ndarray) -> np.ndarray:
        """The inverse of what was factored, on the part that is filled."""

    def is_faithful(self, matrix: StoredMatrix) -> tuple[bool, float]:
        """Find `faithful`. Return it, and the passes made."""
        if self.definite:
            return True, 0.0
        if self.faithful is not None:
            return self.faithful, 0.0
        z, passes = self._null_vector(matrix)
        self.faithful = z is not None
        return self.faithful, passes

    def error(self, x: np.ndarray, residual: float, refined: bool) -> float:
        """A cautious estimate of the error that rounding leaves in x; or NaN.

        It is ε(κ‖x‖ + κ²‖r‖/‖A‖), as for any stable method. Until x has been refined, the first term has κ² too.
        """
        if not self.definite:
            return math.nan
        kappa = self.condition
        loss = 1 if refined else kappa
        if self.wide:
            return self.eps * kappa * (loss * norm(x) + kappa * residual / float(self._roots.max()))
        in_scaled_unknowns = self.eps * kappa * (loss * norm(self._roots * x) + kappa * residual)
        return in_scaled_unknowns / float(self._roots.min())

    def _null_vector(self, matrix: StoredMatrix, probe: int = 0) -> tuple[np.ndarray | None, float]:
        """What inverse iteration finds, if A takes it to rounding; then the passes made."""
        multiply = matrix.rmatvec if self.wide else matrix.matvec
        multiply_back = matrix.matvec if self.wide else matrix.rmatvec
        z = self._probe(probe) * self._filled
        for _ in range(_INVERSE_ITERATIONS):
            z = self.inverse(self._shift * z)

        passes = 0.0
        for _ in range(_CORRECTIONS_OF_A_NULL_VECTOR):
            image = multiply(z)
            if self._is_rounding(image, z):
                return z, passes + 1
            z = z - self.inverse(multiply_back(image))
            passes += 2
        return None, passes

    def _is_rounding(self, image: np.ndarray, z: np.ndarray) -> bool:
        """Whether z, which has this product with A, is a null vector."""
        return norm(image) <= _ROUNDINGS_IN_A_NULL_PRODUCT * self.eps * norm(self._roots * z)

    def _probe(self, number: int) -> np.ndarray:
        """A vector that is as good as random, and takes nothing from the solver's generator."""
        squares = np.arange(1, len(self._roots) + 1, dtype=np.uint32) ** 2
        phases = squares * np.uint32(_PHASE_STEPS * (2 * number + 1) % 2**32)
        return np.cos(phases.astype(np.float32) * np.float32(2 * np.pi / 2**32)).astype(self.dtype)

    def _least_eigenvalue(self, probe: int = 0) -> float:
        """Of G with a unit diagonal, by two inverse iterations. Small pivots alone can miss a singular matrix."""
        roots = self._roots
        with np.errstate(all="ignore"):
            v = roots * self.inverse(roots * self._probe(probe))
            size = norm(v)
            if not 0 < size < _LARGEST_SOUND_INVERSE:
                return 0.0
            return 1 / norm(roots * self.inverse(roots * v / size))
