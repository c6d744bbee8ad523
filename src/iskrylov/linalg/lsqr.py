"""LSQR in our own kernels."""

import numpy as np

from iskrylov.core.step import Step
from iskrylov.kernels import lsqr as kernels
from iskrylov.kernels.pauses import YieldAt
from iskrylov.matrices.base import Matrix
from iskrylov.matrices.stored import StoredMatrix

FLAT = 4.0
"""‖Aᴴr‖ ≤ FLAT·ε·‖A‖_F·‖r‖ marks a least-squares solution. Past it, LSQR finds singular values made of rounding."""


class LsqrRun:
    """A run from x that can be paused and resumed. `b_norm` is given for least squares, to scale its second test."""

    def __init__(self, matrix: Matrix, b: np.ndarray, x: np.ndarray, b_norm: float | None = None) -> None:
        self._matrix, self._b_norm = matrix, b_norm
        self._flat = FLAT * matrix.eps * matrix.frobenius
        self.x = x
        vectors = np.zeros((3, len(x)), x.dtype)
        u, (v, w, t) = np.empty(len(b), x.dtype), vectors
        self._run = kernels.Lsqr(x, u, v, w, t, np.zeros(1, kernels.STATE))
        self._state = self._run.state[0]
        matrix.fused(1.0, b, x, u, t)
        kernels.begin(self._run)
        self._uncounted = 1

    def advance(self, yield_at: YieldAt) -> Step:
        """Iterate until a pause is due."""
        matrix, run, state = self._matrix, self._run, self._state
        per_iteration = matrix.fused_passes
        limit = max(1.0, min(yield_at.iterations, yield_at.rows / matrix.shape[0] / per_iteration))
        flat = max(self._flat, yield_at.low * matrix.frobenius / self._b_norm) if self._b_norm else self._flat
        if not (state["phi"] > 0 and state["normal"] > self._flat):
            count = 0
        elif isinstance(matrix, StoredMatrix) and matrix.slabs == 1:
            count = kernels.iterate(run, matrix.rows, matrix.entries, limit, yield_at.low, flat)
        else:
            count, going = 0, True
            while going and count < limit:
                matrix.fused(float(state["u_factor"]), run.u, run.v, run.u, run.t)
                count, going = count + 1, kernels.update(run, yield_at.low, flat)
        passes, self._uncounted = (count + self._uncounted) * per_iteration, 0
        estimate, normal = float(state["phi"]), float(state["normal"])
        optimal = not (estimate > 0 and normal > self._flat)
        if self._b_norm:
            estimate = min(estimate, normal * self._b_norm / matrix.frobenius)
        return Step(self.x, passes, count, estimate, optimal=optimal)
