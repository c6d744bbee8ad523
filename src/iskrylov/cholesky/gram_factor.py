"""What a dense and a sparse factorization of the Gram matrix have in common."""

import math
from abc import ABC, abstractmethod

import numpy as np

from iskrylov.toolkit import StoredMatrix, norm

_NULL = 16.0
"""A vector is in the null space if its product is within this many times its rounding."""


class GramFactor(ABC):
    """Of G = AAᴴ if A is `wide`, and otherwise of AᴴA; or of G plus a small diagonal `_shift`. It does not hold A."""

    dtype: np.dtype
    eps: float
    wide: bool
    definite: bool
    condition: float
    """An estimate, for A with its shorter side scaled."""
    _shift: np.ndarray | float
    _roots: np.ndarray
    """Of G's diagonal, where it is `_filled`."""
    _filled: np.ndarray
    faithful: bool | None = None

    @abstractmethod
    def inverse(self, v: np.ndarray) -> np.ndarray:
        """The inverse of what was factored, on the part that is filled."""

    def is_faithful(self, matrix: StoredMatrix) -> tuple[bool, float]:
        """Whether all that the shift hides is null space, and no small singular value; then the passes made."""
        if self.faithful is not None or self.definite:
            return self.definite or bool(self.faithful), 0.0
        z, passes = self._null_vector(matrix)
        self.faithful = z is not None
        return self.faithful, passes

    def _null_vector(self, matrix: StoredMatrix, probe: int = 0) -> tuple[np.ndarray | None, float]:
        """What inverse iteration finds, if A takes it to rounding; then the passes made."""
        z = self._probe(probe) * self._filled
        there, back = (matrix.rmatvec, matrix.matvec) if self.wide else (matrix.matvec, matrix.rmatvec)
        for _ in range(3):
            z = self.inverse(self._shift * z)
        for passes in (1.0, 3.0):
            image = there(z)
            if norm(image) <= _NULL * matrix.eps * norm(self._roots * z):
                return z, passes
            z = z - self.inverse(back(image))
        return None, 4.0

    def error(self, x: np.ndarray, residual: float, refined: bool) -> float:
        """A cautious estimate of the error that rounding leaves in x; or NaN."""
        kappa, eps = self.condition, self.eps
        if not self.definite:
            return math.nan
        if self.wide:
            return eps * kappa * ((1 if refined else kappa) * norm(x) + kappa * residual / float(self._roots.max()))
        scaled = eps * kappa * ((1 if refined else kappa) * norm(self._roots * x) + kappa * residual)
        return scaled / float(self._roots.min())

    def _probe(self, number: int) -> np.ndarray:
        return np.cos(np.arange(len(self._roots)) ** 2 * (1.0 + number) + 1.0).astype(self.dtype)

    def _least_eigenvalue(self, probe: int = 0) -> float:
        """Of G with a unit diagonal, by inverse iteration. Small pivots alone can miss a singular matrix."""
        v, roots = self._probe(probe), self._roots
        with np.errstate(all="ignore"):
            v = roots * self.inverse(roots * v)
            if not 0 < (size := norm(v)) < 1e30:
                return 0.0
            return 1 / norm(roots * self.inverse(roots * v / size))
