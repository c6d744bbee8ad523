"""The Gaussian sketch."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from iskrylov import Sketch
from iskrylov.sketches.sized import Sized


@dataclass(frozen=True)
class Gaussian(Sized, Sketch):
    """An m×q matrix of independent standard normal entries."""

    def draws(self, A: Any, rng: np.random.Generator) -> Iterator[np.ndarray]:
        m = A.shape[0]
        while True:
            yield rng.standard_normal((m, min(self.block_size, m)))
