"""Partition sampling."""

from dataclasses import dataclass

import numpy as np

from iskrylov.sketches.sized import Sized
from iskrylov.toolkit import Plan, RowSketch, StoredMatrix, one_of


@dataclass(frozen=True)
class Partition(Sized, RowSketch):
    """Shuffle the rows once, cut them into blocks, and draw a block by its squared Frobenius norm."""

    remainder: str = "merge"
    """"merge" adds the last m mod q rows to the final block. "keep" leaves them as a small block, which is
    the rule in the paper's text: it is seldom drawn, and slows convergence."""

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("remainder", self.remainder, ("merge", "keep"))

    def plan(self, matrix: StoredMatrix) -> Plan:
        m = matrix.shape[0]
        size = min(self.block_size, m)
        count = m // size if self.remainder == "merge" else -(-m // size)
        bounds = np.arange(count + 1) * size
        bounds[-1] = m
        return Plan(bounds, "by-norm", shuffle=count > 1, copy=count > 1)
