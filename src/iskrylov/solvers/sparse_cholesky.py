"""`sparse-cholesky`: a sparse factorization of the Gram matrix, with refinement, at any rank."""

from iskrylov import Task
from iskrylov.cholesky.sparse_gram import SparseGram
from iskrylov.cholesky.sparse_refinement import SparseRefinement
from iskrylov.solvers.damping import at_any_damping
from iskrylov.solvers.units import in_any_units
from iskrylov.toolkit import Steps, traits


@traits(any_units=True, finds_inconsistency=True)
@at_any_damping
def sparse_cholesky(task: Task) -> Steps:
    """Factor the sparse Gram matrix on A's shorter side, and refine to rounding."""
    task.matrix.in_memory("sparse-cholesky")
    return in_any_units(task, _steps)


@traits(finds_inconsistency=True)
def _steps(task: Task) -> Steps:
    matrix = task.matrix.in_memory("sparse-cholesky")
    return SparseRefinement(task, SparseGram.of(matrix).factor(matrix)).steps()
