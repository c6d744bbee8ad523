"""The normal equations on A's shorter side, by Cholesky with iterative refinement."""

import math
from functools import partial

import numpy as np

from iskrylov import Step, Task
from iskrylov.toolkit import Steps, StoredMatrix, gram, norm, require_memory

_MOST_REFINEMENTS = 30
_NULL = 16.0
"""A vector is in the null space if its product is within this many times its rounding."""


def normal_equations(task: Task) -> Steps:
    """Factor AᵀA, or AAᵀ for a wide A, and refine. It is reliable up to κ ≈ 1e6, or 1e4 if A is rank-deficient."""
    return refine(task, Factored(task.matrix.in_memory("normal-equations")), task.b, task.x0)


class Factored:
    """An approximation to A† whose results lie in A's row space.

    A Gram matrix G that is safely definite is factored as it is. Otherwise M = G + λI is, and A† is taken as
    AᴴA M⁻² Aᴴ, or Aᴴ M⁻² AAᴴ. The outer products remove the rounding that M⁻¹ magnifies in the null spaces.
    """

    def __init__(self, matrix: StoredMatrix) -> None:
        from scipy.linalg import get_lapack_funcs

        self.matrix = matrix
        m, n = matrix.shape
        self.wide, size, eps = m < n, min(m, n), matrix.eps
        require_memory(2 * size**2 * matrix.dtype.itemsize, f"a {size}×{size} Gram matrix")
        routines = get_lapack_funcs(("potrf", "potrs"), dtype=matrix.dtype)
        factor, self._solve = (partial(routine, lower=True) for routine in routines)
        G = gram(matrix)
        diagonal = G.diagonal().real.copy()
        self._filled = diagonal > np.finfo(matrix.dtype).tiny / eps
        self._roots = np.sqrt(np.where(self._filled, diagonal, diagonal.max() or 1))
        G[np.diag_indices(size)] = self._roots**2
        self._factor, failed = factor(G, clean=False)
        least = 0.0 if failed else self._least_eigenvalue()
        self.definite = least > eps * (30 * size**0.5 + 4 * max(m, n) ** 0.5)
        self.condition = least**-0.5 if self.definite else math.inf
        """An estimate, for A with its shorter side scaled."""
        self._shift = eps**0.6 * float(diagonal.max()) or 1.0
        if not self.definite:
            G[np.diag_indices(size)] = self._roots**2 + self._shift
            while (attempt := factor(G, clean=False))[1]:
                self._shift *= 10
                G[np.diag_indices(size)] += self._shift
            self._factor = attempt[0]

    def is_faithful(self) -> tuple[bool, float]:
        """Whether all that the shift hides is null space, and no small singular value; then the passes made."""
        if self.definite:
            return True, 0.0
        matrix, z = self.matrix, self._probe() * self._filled
        there, back = (matrix.rmatvec, matrix.matvec) if self.wide else (matrix.matvec, matrix.rmatvec)
        for _ in range(3):
            z = self._shift * self._inverse(z)
        for passes in (1.0, 3.0):
            image = there(z)
            if norm(image) <= _NULL * matrix.eps * norm(self._roots * z):
                return True, passes
            z = z - self._inverse(back(image))
        return False, 4.0

    def error(self, x: np.ndarray, residual: float, refined: bool) -> float:
        """A cautious estimate of the error that rounding leaves in x; or NaN."""
        kappa, eps = self.condition, self.matrix.eps
        if not self.definite:
            return math.nan
        if self.wide:
            return eps * kappa * (1 if refined else kappa) * norm(x)
        scaled = eps * kappa * ((1 if refined else kappa) * norm(self._roots * x) + kappa * residual)
        return scaled / float(self._roots.min())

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
        return self._solve(self._factor, (self._filled * v).conj())[0].conj()

    def _probe(self) -> np.ndarray:
        return np.cos(np.arange(len(self._roots)) ** 2 + 1.0).astype(self._factor.dtype)

    def _least_eigenvalue(self) -> float:
        """Of G with a unit diagonal, by inverse iteration. Small pivots alone can miss a singular matrix."""
        v, roots = self._probe(), self._roots
        with np.errstate(all="ignore"):
            v = roots * self._solve(self._factor, roots * v)[0]
            if not 0 < (size := norm(v)) < 1e30:
                return 0.0
            return 1 / norm(roots * self._solve(self._factor, roots * v / size)[0])


def refine(task: Task, factored: Factored, b: np.ndarray, x: np.ndarray, fully: bool = False) -> Steps:
    """Correct x until the corrections stop shrinking. Ask for a check after each; or if `fully`, after the last."""
    previous, tall = math.inf, not factored.wide
    task.full_rank = factored.definite if tall else None
    for count in range(_MOST_REFINEMENTS):
        change, residual, passes = factored.correction(b, x)
        size = norm(change)
        if not size < 0.7 * previous:
            error = factored.error(x, residual, True) + size
            yield Step(x, passes, 0, residual, idle=True, optimal=factored.definite and tall, error=error)
            return
        x, previous = x + change, size
        # From here on, a correction would be all rounding.
        done = count > 0 and factored.definite and size * factored.condition**2 <= norm(x)
        error = factored.error(x, residual if count or task.slope else 0.0, done)
        yield Step(x, passes, 1, idle=True, provisional=fully and not done, error=error)
