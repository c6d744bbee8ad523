"""The matrix that a sparse Cholesky factorization is given, and what it gives back."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from iskrylov import NotApplicable
from iskrylov.toolkit import require_memory

signed: Any = np.int64
"""For kernels. Stored indices are unsigned, and numba would compile a function anew for each type that it is given."""


class NotDefinite(NotApplicable):
    """A pivot was negative, by more than rounding could explain."""

    def __init__(self, message: str = "the matrix to be factored is not positive definite") -> None:
        super().__init__(message)


class Hermitian(NamedTuple):
    """The CSR arrays of G, in double precision. Its pattern is symmetric, and its rows may be in any order."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray

    @classmethod
    def of(cls, indptr: np.ndarray, indices: np.ndarray, data: np.ndarray) -> "Hermitian":
        """With the same types whatever their source, so that each kernel is compiled only once."""
        arrays: list[np.ndarray] = [
            np.asarray(indptr, np.int64).view(),
            indices.view(np.uint32) if indices.itemsize == 4 else indices.astype(np.uint32),
            np.asarray(data, np.result_type(data, float)).view(),
        ]
        for array in arrays:
            array.setflags(write=False)
        return cls(*arrays)

    @property
    def size(self) -> int:
        return len(self.indptr) - 1


class Diagonal(NamedTuple):
    """What stands in for G's own diagonal, and the rule for a singular G.

    A pivot that is zero to rounding, and no further below zero than its `floor`, is replaced by that floor. The factor
    is then that of a definite matrix which differs from G in one entry for each null vector.
    """

    values: np.ndarray
    floors: np.ndarray


class Factor(Protocol):
    def solve(self, v: np.ndarray) -> np.ndarray:
        """G⁻¹v."""

    def pivots(self) -> np.ndarray:
        """The squares of the diagonal of L."""


class Size(NamedTuple):
    """The flops of making a factor, and the entries that it stores."""

    flops: float
    entries: float

    @property
    def flops_to_solve(self) -> float:
        """Those of a forward and a backward substitution."""
        return 4.0 * self.entries


def require_room(entries: float, G: Hermitian) -> None:
    """Skip if a factor of G with this many entries would not fit in memory."""
    require_memory(G.data.itemsize * entries, f"a Cholesky factor of {entries:.2g} entries")
