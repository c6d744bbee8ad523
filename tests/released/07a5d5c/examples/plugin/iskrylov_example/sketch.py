from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import iskrylov


@dataclass
class ShuffledBlocks(iskrylov.Sketch):
    """Blocks of rows without replacement, shuffled again for every pass."""

    block_size: int = 30
    independent = False

    def draws(self, A: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        m = A.shape[0]
        while True:
            yield from np.array_split(rng.permutation(m), max(1, m // self.block_size))
