"""A user's preconditioner."""

from typing import Any

import numpy as np

from iskrylov.matrices.convert import as_matrix


class Preconditioner:
    """A checked square matrix, or the identity if none is `given`."""

    def __init__(self, name: str, given: Any, size: int, dtype: np.dtype) -> None:
        self._name = name
        self._size = size
        try:
            self._matrix = None if given is None else as_matrix(given, dtype)
        except (ValueError, TypeError) as error:
            raise type(error)(
                f"{name} must be a {size}×{size} matrix or LinearOperator. Taken for A: {error}"
            ) from error
        if self._matrix and self._matrix.shape != (size, size):
            raise ValueError(f"{name} must have the shape {size, size} to go with A, not {self._matrix.shape}")

    def times(self, v: np.ndarray) -> np.ndarray:
        return self._matrix.matvec(v).astype(v.dtype, copy=False) if self._matrix else v

    def adjoint_times(self, v: np.ndarray) -> np.ndarray:
        try:
            return self._matrix.rmatvec(v).astype(v.dtype, copy=False) if self._matrix else v
        except ValueError as error:
            raise type(error)(f"{self._name} has no usable adjoint: {error}") from error

    def diagonal(self) -> np.ndarray | None:
        """Its diagonal, if two products show that it has no other entries."""
        ones = np.ones(self._size, np.result_type(self._matrix.dtype, float) if self._matrix else float)
        diagonal = self.times(ones)
        probe = ones * np.cos(np.arange(self._size) ** 2 + 1.0)
        return diagonal if np.allclose(self.times(probe), diagonal * probe, rtol=1e-6, atol=0) else None
