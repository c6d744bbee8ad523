"""The normal equations on A's shorter side, by Cholesky with iterative refinement."""

import math
from functools import partial

import numpy as np
from scipy.linalg import get_lapack_funcs

from iskrylov import Step, Task
from iskrylov.toolkit import Steps, StoredMatrix, gram, kernel, norm, require_memory

_MOST_REFINEMENTS = 30


def normal_equations(task: Task) -> Steps:
    """Factor AᵀA, or AAᵀ for a wide A, and refine. It is reliable up to κ ≈ 1e6, or 1e4 if A is rank-deficient."""
    return refine(task, Factored(task.matrix.in_memory("normal-equations")), task.b, task.x0)


class Factored:
    """An approximation to A† whose results lie in A's row space.

    A Gram matrix G that is safely definite is factored as it is. Otherwise M = G + λI is, and A† is taken as
    AᴴA M⁻² Aᴴ, or Aᴴ M⁻² AAᴴ. The outer products remove the rounding that M⁻¹ magnifies in the null spaces.
    """

    def __init__(self, matrix: StoredMatrix) -> None:
        self.matrix = matrix
        m, n = matrix.shape
        self.wide, size, eps = m < n, min(m, n), matrix.eps
        require_memory(2 * size**2 * matrix.dtype.itemsize, f"a {size}×{size} Gram matrix")
        routines = get_lapack_funcs(("potrf", "potrs"), dtype=matrix.dtype)
        factor, self._solve = (partial(routine, lower=True) for routine in routines)
        G = gram(matrix)
        diagonal = G.diagonal().real
        filled = diagonal > (eps * matrix.frobenius) ** 2
        self._scale = filled / np.sqrt(np.maximum(diagonal, np.finfo(matrix.dtype).tiny))
        scaled = np.empty_like(G)
        _scale_to_unit_diagonal(G.T, self._scale, scaled.T)
        self._factor, failed = factor(scaled, overwrite_a=True, clean=False)
        self.definite = not failed and self._least_eigenvalue() > eps * (30 * size**0.5 + 4 * max(m, n) ** 0.5)
        shift = eps**0.6 * float(diagonal.max()) or 1.0
        if not self.definite:
            self._scale = np.ones_like(self._scale)
            G[np.diag_indices(size)] += shift
            while (attempt := factor(G, clean=False))[1]:
                G[np.diag_indices(size)] += (shift := 10 * shift)
            self._factor = attempt[0]

    def correction(self, b: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, float, float]:
        """A†(b − Ax), approximately; then ‖b − Ax‖ and the passes made."""
        matrix = self.matrix
        if self.wide:
            r = b - matrix.matvec(x)
            if self.definite:
                return matrix.rmatvec(self._inverse(r)), norm(r), 2
            return matrix.rmatvec(self._inverse(self._inverse(matrix.matvec(matrix.rmatvec(r))))), norm(r), 4
        r, gradient, change = np.empty(len(b), x.dtype), np.zeros_like(x), np.zeros_like(x)
        matrix.fused(1.0, b, x, r, gradient)
        size = norm(r)
        if self.definite:
            return self._inverse(gradient), size, 1
        matrix.fused(0.0, b, -self._inverse(self._inverse(gradient)), r, change)
        return change, size, 2

    def _inverse(self, v: np.ndarray) -> np.ndarray:
        # LAPACK was given the transpose of G, which is its conjugate.
        return self._scale * self._solve(self._factor, (self._scale * v).conj())[0].conj()

    def _least_eigenvalue(self) -> float:
        """Two steps of inverse iteration. Small pivots alone can miss a singular matrix."""
        v = np.cos(np.arange(len(self._scale), dtype=self._scale.dtype) ** 2 + 1).astype(self._factor.dtype)
        v = self._solve(self._factor, v)[0]
        if not 0 < (size := norm(v)) < 1e30:
            return 0.0
        return 1 / norm(self._solve(self._factor, v / size)[0])


def refine(task: Task, factored: Factored, b: np.ndarray, x: np.ndarray) -> Steps:
    """Correct x until the corrections stop shrinking, asking for a check after each."""
    previous = math.inf
    for _ in range(_MOST_REFINEMENTS):
        change, residual, passes = factored.correction(b, x)
        size = norm(change)
        if not size < 0.7 * previous:
            yield Step(x, passes, 0, residual, idle=True, optimal=factored.definite and not factored.wide)
            return
        x, previous = x + change, size
        yield Step(x, passes, 1, gain=size / residual if residual else math.nan, idle=True)


@kernel
def _scale_to_unit_diagonal(G: np.ndarray, scale: np.ndarray, out: np.ndarray) -> None:
    """Give a Gram matrix a unit diagonal. Only the triangle that LAPACK reads is written."""
    for i in range(len(scale)):
        source, target, right = G[i, i:], out[i, i:], scale[i:]
        for j in range(len(right)):
            target[j] = scale[i] * source[j] * right[j]
        out[i, i] = 1
