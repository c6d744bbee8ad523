"""Uniform sampling."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from iskrylov.sketches.sized import Sized
from iskrylov.toolkit import Plan, RowSketch, StoredMatrix

_MOST_OUTCOMES = 5000


@dataclass(frozen=True)
class Uniform(Sized, RowSketch):
    """A new set of q distinct rows at each iteration, all sets equally likely.

    S is the columns J of the identity.

    Args:
        block_size: q. More than m counts as m.

    Cost:
        q rows.

    Reference:
        Sun, Han and Xie, "Connecting randomized iterative methods with Krylov subspaces" (2025), section 5.
    """

    def plan(self, matrix: StoredMatrix) -> Plan:
        return Plan(np.array([0, min(self.block_size, matrix.shape[0])]), "subset")

    def outcomes(self, A: Any, rng: np.random.Generator) -> Iterable[tuple[float, Any]] | None:
        m = A.shape[0]
        size = min(self.block_size, m)
        count = math.comb(m, size)
        if count > _MOST_OUTCOMES:
            return None
        return ((1 / count, np.array(rows)) for rows in combinations(range(m), size))
