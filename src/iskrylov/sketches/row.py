"""One row at a time."""

from dataclasses import dataclass

import numpy as np

from iskrylov.toolkit import Plan, RowSketch, StoredMatrix


@dataclass(frozen=True)
class Row(RowSketch):
    """A single row, drawn by its squared norm.

    S is column i of the identity, with probability ‖aᵢ‖²/‖A‖²_F.

    Cost:
        One row. An alias table makes each draw take constant time.

    Reference:
        Strohmer and Vershynin, "A randomized Kaczmarz algorithm with exponential convergence" (2009).
    """

    def plan(self, matrix: StoredMatrix) -> Plan:
        return Plan(np.arange(matrix.shape[0] + 1), "by-norm")
