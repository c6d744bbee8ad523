"""One row at a time."""

from dataclasses import dataclass

import numpy as np

from iskrylov.toolkit import Plan, RowSketch, StoredMatrix


@dataclass(frozen=True)
class Row(RowSketch):
    """A single row, drawn by its squared norm."""

    def plan(self, matrix: StoredMatrix) -> Plan:
        return Plan(np.arange(matrix.shape[0] + 1), "by-norm")
