"""The sparse sign embedding."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from iskrylov import Sketch
from iskrylov.sketches.sized import Sized
from iskrylov.toolkit import whole_number


@dataclass(frozen=True)
class SparseSign(Sized, Sketch):
    """Add every row, with a random sign, into a few of q buckets. One bucket gives Clarkson and Woodruff's sketch.

    The q columns of S are cut into ζ groups, and each row of S has one entry ±1/√ζ in each group. So E[SSᵀ] = I.

    Args:
        block_size: q. More than m counts as m.
        nonzeros: ζ, the number of buckets that each row goes into.

    Cost:
        Two passes, and 4ζm flops.

    Reference:
        Clarkson and Woodruff (2013); Kane and Nelson, "Sparser Johnson–Lindenstrauss transforms" (2014).
    """

    nonzeros: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "nonzeros", whole_number("nonzeros", self.nonzeros))

    def draws(self, A: Any, rng: np.random.Generator) -> Iterator[Any]:
        m = A.shape[0]
        while True:
            yield sparse_sign(m, min(self.block_size, m), self.nonzeros, rng)


def sparse_sign(m: int, size: int, nonzeros: int, rng: np.random.Generator) -> Any:
    """An m×size matrix with E[SSᵀ] = I. Its columns are cut into groups, and each row has one entry in each."""
    from scipy.sparse import csr_array  # Here, so that a dense solve never loads it.

    groups = min(nonzeros, size)
    edges = np.arange(groups + 1) * size // groups
    columns = edges[:-1] + (rng.random((m, groups)) * np.diff(edges)).astype(np.int64)
    signs = np.copysign(groups**-0.5, rng.random(m * groups) - 0.5)
    return csr_array((signs, columns.ravel(), np.arange(m + 1) * groups), shape=(m, size))
