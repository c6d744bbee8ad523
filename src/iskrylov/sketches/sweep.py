"""Kaczmarz sweeps as directions."""

from dataclasses import dataclass

from iskrylov.sketches.sized import Sized
from iskrylov.toolkit import Plan, RowSketch, StoredMatrix, even_bounds, flag

# A copy does not pay for a matrix that fits in cache, nor for one so tall that it is solved in a few passes.
_CACHED, _TALL = 50_000, 30


@dataclass(frozen=True)
class Sweep(Sized, RowSketch):
    """Project onto each row of a block in turn, and take the displacement as the direction. Blocks take turns."""

    independent = False

    symmetric: bool = False
    """Sweep back again. Over all rows, a memory of 2 is then CG with the symmetric Gauss–Seidel preconditioner."""
    shuffle: bool = True
    """Shuffle the rows once before cutting them into blocks."""

    def __post_init__(self) -> None:
        super().__post_init__()
        flag("symmetric", self.symmetric)
        flag("shuffle", self.shuffle)

    def plan(self, matrix: StoredMatrix) -> Plan:
        m, n = matrix.shape
        copy = self.shuffle and matrix.entries > _CACHED and m < _TALL * n
        combine = "symmetric-sweep" if self.symmetric else "sweep"
        return Plan(even_bounds(m, self.block_size), combine=combine, shuffle=self.shuffle, copy=copy)
