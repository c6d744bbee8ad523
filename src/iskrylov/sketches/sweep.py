"""Kaczmarz sweeps as directions."""

from dataclasses import dataclass

from iskrylov.sketches.sized import Sized
from iskrylov.toolkit import Plan, RowSketch, StoredMatrix, even_bounds, flag

# A copy does not pay for a matrix that fits in cache, nor for one so tall that it is solved in a few passes.
_ENTRIES_IN_CACHE = 50_000
_VERY_TALL = 30


@dataclass(frozen=True)
class Sweep(Sized, RowSketch):
    """Project onto each row of a block in turn, and take the displacement as the direction. Blocks take turns.

    The displacement is d = A_Jᴴy for the sweep's multipliers y, so ⟨d, x* − x⟩ = ⟨y, b_J − A_J x⟩ is known, as for any
    sketch.

    Args:
        block_size: q. More than m counts as m.
        symmetric: Sweep back again. Over all rows, a memory of 2 is then CG with the symmetric Gauss–Seidel
            preconditioner.
        shuffle: Shuffle the rows once before cutting them into blocks.

    Cost:
        q rows, or 2q if it is symmetric.

    Reference:
        Rieger, "Generalized Gearhart–Koshy acceleration for the Kaczmarz method" (2023), which sweeps over all the
        rows.
    """

    independent = False

    symmetric: bool = False
    shuffle: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        flag("symmetric", self.symmetric)
        flag("shuffle", self.shuffle)

    def plan(self, matrix: StoredMatrix) -> Plan:
        m, n = matrix.shape
        copy = self.shuffle and matrix.entries > _ENTRIES_IN_CACHE and m < _VERY_TALL * n
        combine = "symmetric-sweep" if self.symmetric else "sweep"
        return Plan(even_bounds(m, self.block_size), combine=combine, shuffle=self.shuffle, copy=copy)
