"""The normal equations on A's shorter side, by Cholesky with iterative refinement."""

import math
from functools import partial

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.damping import at_any_damping
from iskrylov.solvers.gram_factor import GramFactor
from iskrylov.toolkit import Remark, Steps, StoredMatrix, gram, norm, require_memory

_MOST_REFINEMENTS = 30


@at_any_damping
def normal_equations(task: Task) -> Steps:
    """Factor AᵀA, or AAᵀ for a wide A, and refine. It is reliable up to κ ≈ 1e6, or 1e4 if A is rank-deficient."""
    return refine(task, factored_once(task), task.x0)


def factored_once(task: Task) -> "Factored":
    """From the matrix's cache. A singular G has two factors, with a smaller and a larger shift."""
    matrix = task.matrix.in_memory("normal-equations")
    # The smaller shift leaves noise in Aᴴr, which would fail a tight test and make the best iterates look worse.
    tight = not task.objective.consistent and task.normal_tolerance < matrix.eps**0.8 * matrix.frobenius
    finely = tight or not task.own_tolerance
    first = matrix.cache.once("cholesky", lambda: Factored(matrix, finely))
    if first.definite or first.finely == finely:
        return first
    return matrix.cache.once("cholesky with the other shift", lambda: Factored(matrix, finely))


class Factored(GramFactor):
    """An approximation to A† whose results lie in A's row space.

    A Gram matrix G that is safely definite is factored as it is. Otherwise M = G + λI is, and A† is taken as
    AᴴA M⁻² Aᴴ, or Aᴴ M⁻² AAᴴ. The outer products remove the rounding that M⁻¹ magnifies in the null spaces.
    """

    def __init__(self, matrix: StoredMatrix, finely: bool = False, damp: float = 0.0) -> None:
        """`finely` takes a larger λ: more refinements, and no more than rounding left in the null space.

        `damp`² is added to the diagonal of G.
        """
        from scipy.linalg import get_lapack_funcs

        self.dtype, self.eps, self.finely = matrix.dtype, matrix.eps, finely
        m, n = matrix.shape
        self.wide, size, eps = m < n, min(m, n), matrix.eps
        require_memory(2 * size**2 * matrix.dtype.itemsize, f"a {size}×{size} Gram matrix")
        routines = get_lapack_funcs(("potrf", "potrs"), dtype=matrix.dtype)
        factor, self._solve = (partial(routine, lower=True) for routine in routines)
        G = gram(matrix)
        diagonal = G.diagonal().real + damp * damp
        self._filled = diagonal > np.finfo(matrix.dtype).tiny / eps
        self._roots = np.sqrt(np.where(self._filled, diagonal, diagonal.max() or 1))
        G[np.diag_indices(size)] = self._roots**2
        self._factor, failed = factor(G, clean=False)
        least = 0.0 if failed else self._least_eigenvalue()
        self.definite = least > eps * (30 * size**0.5 + 4 * max(m, n) ** 0.5)
        self.condition = least**-0.5 if self.definite else math.inf
        """An estimate, for A with its shorter side scaled."""
        self._shift = eps ** (0.5 if finely else 0.6) * float(diagonal.max()) or 1.0
        if not self.definite:
            G[np.diag_indices(size)] = self._roots**2 + self._shift
            while (attempt := factor(G, clean=False))[1]:
                self._shift *= 10
                G[np.diag_indices(size)] += self._shift
            self._factor = attempt[0]

    def correction(self, matrix: StoredMatrix, b: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, float, float]:
        """A†(b − Ax), approximately; then ‖b − Ax‖ and the passes made."""
        if self.wide:
            r = b - matrix.matvec(x)
            if self.definite:
                return matrix.rmatvec(self.inverse(r)), norm(r), 2
            return matrix.rmatvec(self.inverse(self.inverse(matrix.matvec(matrix.rmatvec(r))))), norm(r), 4
        r, gradient, change = np.empty(len(b), x.dtype), np.zeros_like(x), np.zeros_like(x)
        matrix.fused(1.0, b, x, r, gradient)
        size = norm(r)
        if self.definite:
            return self.inverse(gradient), size, 1
        matrix.fused(0.0, b, -self.inverse(self.inverse(gradient)), r, change)
        return change, size, 2

    def solve_all(self, matrix: StoredMatrix, B: np.ndarray, passes: float, consistent: bool) -> list[Step]:
        """A†b for each column, refined to rounding, for a definite G. Products with them all run at BLAS's speed."""
        A, X = matrix.public, np.zeros((matrix.shape[1], B.shape[1]), B.dtype)
        for count in range(1 + math.floor(math.log(self.eps) / math.log(min(0.1, self.eps * self.condition**2)))):
            R = B - A @ X if count else B
            change = self.inverse(R.T).conj() @ A if self.wide else self.inverse((R.conj().T @ A).conj()).conj()
            X = X + change.conj().T
        pairs = zip(np.ascontiguousarray(X.T), B.T, strict=True)
        return [Step(x, passes, idle=True, error=self.error(x, 0 if consistent else norm(b), True)) for x, b in pairs]

    def inverse(self, v: np.ndarray) -> np.ndarray:
        # LAPACK was given the transpose of G, which is its conjugate.
        return self._solve(self._factor, (self._filled * v).conj().T)[0].conj().T


def refine(task: Task, factored: Factored, x: np.ndarray, fully: bool = False, fresh: bool = False) -> Steps:
    """Correct x until the corrections stop shrinking. Ask for a check after each; or if `fully`, after the last.

    `fresh` says that the run began at zero.
    """
    matrix, previous, tall = task.matrix.in_memory("normal-equations"), math.inf, not factored.wide
    yield Remark(full_rank=factored.definite if tall else None)
    # The nearest solution depends on each column's own start.
    if factored.definite and task.right_hand_sides is not None and (fresh or not x.any()):
        first, *later = factored.solve_all(matrix, task.right_hand_sides, 4.0, task.objective.consistent)
        yield from (Remark(later_columns=later), first)
        x = first.x
    for count in range(_MOST_REFINEMENTS):
        change, residual, passes = factored.correction(matrix, task.b, x)
        size = norm(change)
        if not size < 0.7 * previous:
            error = factored.error(x, residual, True) + size
            yield Step(x, passes, 0, residual, idle=True, optimal=factored.definite and tall, error=error)
            return
        x, previous = x + change, size
        # From here on, a correction would be all rounding.
        done = count > 0 and factored.definite and size * factored.condition**2 <= norm(x)
        error = factored.error(x, residual if count or task.normal_tolerance else 0.0, done)
        yield Step(x, passes, 1, idle=True, provisional=fully and not done, error=error)
