"""Exact projection onto a block."""

from dataclasses import dataclass

from iskrylov.sketches.sized import Sized
from iskrylov.toolkit import Plan, RowSketch, StoredMatrix, even_bounds, one_of


@dataclass(frozen=True)
class BlockProjection(Sized, RowSketch):
    """Project onto all the equations of a block at once: S = I_J L⁻ᴴ, with LLᴴ = A_J A_Jᴴ.

    The rows are shuffled once and cut into blocks J of about equal size. The direction is A_J†(b_J − A_J x).

    Args:
        block_size: q. More than m counts as m.
        order: The blocks take turns in "cyclic" order, or are drawn at "random", all equally likely.

    Cost:
        q rows, and 2q² flops for the factor. The factors are made at the start, and take mq entries in all.

    Reference:
        Needell and Tropp, "Paved with good intentions: analysis of a randomized block Kaczmarz method" (2014).
    """

    order: str = "cyclic"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("order", self.order, ("cyclic", "random"))

    @property
    def independent(self) -> bool:  # type: ignore[override]
        return self.order == "random"

    def plan(self, matrix: StoredMatrix) -> Plan:
        bounds = even_bounds(matrix.shape[0], self.block_size)
        order = "uniform" if self.independent else "cyclic"
        return Plan(bounds, order, "projection", shuffle=True, copy=True)
