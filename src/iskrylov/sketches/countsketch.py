"""The paper's CountSketch."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from iskrylov.sketches.uniform import Uniform
from iskrylov.toolkit import explicit


@dataclass(frozen=True)
class CountSketch(Uniform):
    """Uniformly sampled rows with random signs, as the paper defines it. For the hashing sketch see sparse-sign.

    S = I_J D, where J is a uniform set of q rows and D is a diagonal of signs. The signs cancel in SSᵀ, so the compiled
    loop leaves them out.

    Args:
        block_size: q. More than m counts as m.

    Cost:
        q rows.

    Reference:
        Sun, Han and Xie, "Connecting randomized iterative methods with Krylov subspaces" (2025), section 5.
    """

    def draws(self, A: Any, rng: np.random.Generator) -> Iterator[np.ndarray]:
        for rows in super().draws(A, rng):
            yield explicit(rows, A.shape[0]) * rng.choice([-1.0, 1.0], len(rows))
