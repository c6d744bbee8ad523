"""The Gaussian sketch."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from iskrylov import Sketch
from iskrylov.sketches.sized import Sized


@dataclass(frozen=True)
class Gaussian(Sized, Sketch):
    """An m×q matrix of independent standard normal entries.

    The direction is Aᴴ(S(Sᴴr)), so SᴴA is never formed, and A may be a LinearOperator.

    Args:
        block_size: q. More than m counts as m.

    Cost:
        Two passes, mq random numbers and 4mq flops.

    Reference:
        Sun, Han and Xie, "Connecting randomized iterative methods with Krylov subspaces" (2025), section 5.
    """

    def draws(self, A: Any, rng: np.random.Generator) -> Iterator[np.ndarray]:
        m = A.shape[0]
        while True:
            yield rng.standard_normal((m, min(self.block_size, m)))
