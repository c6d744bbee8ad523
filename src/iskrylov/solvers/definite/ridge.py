"""Finding μ where A = K + μI and the spectrum of K decays, as for a smooth kernel.

On points that are close together K is nearly singular. So the least eigenvalues of that part of A are all about μ.
"""

import numpy as np
from scipy.linalg import eigvalsh

from iskrylov.toolkit import StoredMatrix

_MOST_NEIGHBOURS = 256
_LEAST_ROWS_PER_NEIGHBOUR = 4
_EIGENVALUES_COMPARED = 8
_MOST_SPREAD = 0.05
"""That many of the least eigenvalues must lie within this share of each other."""
_MARGIN = 1e-3
"""The estimate is lowered by their spread and by this share, so that A less its ridge stays definite."""
_FLOPS_OVER_CUBE = 4 / 3


def estimate_ridge(matrix: StoredMatrix) -> tuple[float | None, float]:
    """μ, or None if A shows none; then the flops of looking."""
    count = min(_MOST_NEIGHBOURS, matrix.shape[0] // _LEAST_ROWS_PER_NEIGHBOUR)
    if matrix.sparse or count < 2 * _EIGENVALUES_COMPARED:
        return None, 0.0
    most_crowded = np.argmax(matrix.row_norms2())
    neighbours = np.argpartition(-abs(matrix.values[most_crowded]), count)[:count]
    eigenvalues = eigvalsh(matrix.values[np.ix_(neighbours, neighbours)], check_finite=False)
    flops = _FLOPS_OVER_CUBE * count**3

    least = float(eigenvalues[0])
    spread = float(eigenvalues[_EIGENVALUES_COMPARED - 1]) - least
    rounding = matrix.entry_eps * float(eigenvalues[-1])
    if not spread + rounding < _MOST_SPREAD * least:
        return None, flops
    return (1 - _MARGIN) * least - spread, flops
