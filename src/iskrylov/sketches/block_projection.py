"""Exact projection onto a block."""

from dataclasses import dataclass

from iskrylov.sketches.sized import Sized
from iskrylov.toolkit import Plan, RowSketch, StoredMatrix, even_bounds, one_of


@dataclass(frozen=True)
class BlockProjection(Sized, RowSketch):
    """Project onto all the equations of a block at once: S = I_J L⁻ᴴ, with LLᴴ = A_J A_Jᴴ."""

    order: str = "cyclic"
    """The blocks take turns, or are drawn at "random", all equally likely (Needell and Tropp, 2014)."""

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("order", self.order, ("cyclic", "random"))

    @property
    def independent(self) -> bool:  # type: ignore[override]
        return self.order == "random"

    def plan(self, matrix: StoredMatrix) -> Plan:
        bounds, order = even_bounds(matrix.shape[0], self.block_size), "uniform" if self.independent else "cyclic"
        return Plan(bounds, order, "projection", shuffle=True, copy=True)
