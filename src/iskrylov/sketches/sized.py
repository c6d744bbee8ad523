"""The block size."""

from dataclasses import dataclass

from iskrylov.toolkit import whole_number

DEFAULT_BLOCK_SIZE = 30


@dataclass(frozen=True)
class Sized:
    """The option that most sketches share."""

    block_size: int = DEFAULT_BLOCK_SIZE

    def __post_init__(self) -> None:
        object.__setattr__(self, "block_size", whole_number("block_size", self.block_size))
