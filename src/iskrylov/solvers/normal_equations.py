"""The normal equations on A's shorter side, by Cholesky with iterative refinement."""

from iskrylov import Task
from iskrylov.cholesky.dense_gram import DenseGram
from iskrylov.cholesky.refinement import DenseRefinement
from iskrylov.solvers.damping import at_any_damping
from iskrylov.toolkit import Steps


@at_any_damping
def normal_equations(task: Task) -> Steps:
    """Factor AᵀA, or AAᵀ for a wide A, and refine. It is reliable up to κ ≈ 1e6, or 1e4 if A is rank-deficient.

    It finds the least-squares solution nearest to x₀. For a tall A, each iteration is a correction with the Cholesky
    factor:

        x ← x + (AᴴA)⁻¹Aᴴ(b − Ax)

    If the Gram matrix is singular it is shifted a little, and the correction is filtered so that x stays in the row
    space.

    Cost:
        mn² + n³/3 flops to factor, and then one to four passes an iteration.

    Reference:
        Björck, "Numerical Methods for Least Squares Problems" (1996), chapter 2.
    """
    return DenseRefinement(task, factored_once(task)).steps()


def factored_once(task: Task) -> DenseGram:
    """From the matrix's cache. A singular G has two factors, with a smaller and a larger shift."""
    matrix = task.matrix.in_memory("normal-equations")
    # The smaller shift leaves noise in Aᴴr, which would fail a tight test and make the best iterates look worse.
    is_tight = not task.objective.consistent and task.normal_tolerance < matrix.eps**0.8 * matrix.frobenius
    larger_shift = is_tight or not task.own_tolerance
    first = matrix.cache.once("cholesky", lambda: DenseGram(matrix, larger_shift))
    if first.definite or first.larger_shift == larger_shift:
        return first
    return matrix.cache.once("cholesky with the other shift", lambda: DenseGram(matrix, larger_shift))
