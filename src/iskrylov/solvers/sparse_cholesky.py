"""`sparse-cholesky`: a sparse factorization of the Gram matrix, with refinement, at any rank."""

from iskrylov import Task
from iskrylov.cholesky.sparse_gram import SparseGram
from iskrylov.cholesky.sparse_refinement import SparseRefinement
from iskrylov.solvers.damping import at_any_damping
from iskrylov.solvers.units import equilibrated_if_needed
from iskrylov.toolkit import Steps, traits


@traits(scales_itself=True, finds_inconsistency=True)
@at_any_damping
def sparse_cholesky(task: Task) -> Steps:
    """Factor the sparse Gram matrix on A's shorter side, and refine to rounding.

    It finds the least-squares solution nearest to x₀, at any rank. The Gram matrix is shifted a little. It is factored
    as a band if it is a narrow one, and otherwise in dense blocks, after minimum degree or nested dissection. That
    factor then preconditions generalized conjugate residuals. A few dense rows or columns are set aside, and put back
    by Woodbury's formula.

    Cost:
        That of the factor, which depends on the fill; then two to five passes and a substitution or two for each
        iteration.

    Reference:
        Amestoy, Davis and Duff, "An approximate minimum degree ordering algorithm" (1996); Ng and Peyton (1993) for
        the blocks.
    """
    task.matrix.in_memory("sparse-cholesky")
    return equilibrated_if_needed(task, _steps)


@traits(finds_inconsistency=True)
def _steps(task: Task) -> Steps:
    matrix = task.matrix.in_memory("sparse-cholesky")
    return SparseRefinement(task, SparseGram.of(matrix).factor(matrix)).steps()
