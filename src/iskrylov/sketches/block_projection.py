"""Exact projection onto a block."""

from dataclasses import dataclass

from iskrylov.sketches.sized import Sized
from iskrylov.toolkit import Plan, RowSketch, StoredMatrix, even_bounds


@dataclass(frozen=True)
class BlockProjection(Sized, RowSketch):
    """Project onto all the equations of a block at once: S = I_J L⁻ᴴ, with LLᴴ = A_J A_Jᴴ. Blocks take turns.

    A row that depends on earlier ones in its block is averaged in, not projected on.
    """

    independent = False

    def plan(self, matrix: StoredMatrix) -> Plan:
        return Plan(even_bounds(matrix.shape[0], self.block_size), combine="projection", shuffle=True, copy=True)
