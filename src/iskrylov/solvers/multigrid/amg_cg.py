"""`amg-cg`: conjugate gradients, preconditioned by a cycle of algebraic multigrid."""

from functools import partial

from iskrylov import NotApplicable, Task
from iskrylov.solvers.damping import at_any_damping
from iskrylov.solvers.definite.cg import Factor, definite, with_factor
from iskrylov.solvers.definite.unscaled import factor_of_unscaled
from iskrylov.solvers.multigrid.hierarchy import Hierarchy
from iskrylov.solvers.multigrid.laplacian import by_normal_equations, is_incidence
from iskrylov.toolkit import DampedMatrix, Steps, StoredMatrix, traits

_NOT_A_LAPLACIAN = (
    "amg-cg needs the objective positive-definite, or an A whose Gram matrix is the Laplacian of a graph: each row, or "
    "if A is wide each column, must have at most two entries, which cancel if there are two"
)


@definite
def definite_amg_cg(task: Task) -> Steps:
    """`amg-cg` for a positive definite A."""
    matrix = task.matrix.in_memory("amg-cg")

    def steps() -> Steps:
        factor = matrix.cache.once("multigrid", lambda: factor_of_unscaled(matrix, _as_factor))
        assert factor
        yield from with_factor(task, factor)

    return steps()


@traits(objectives=["nearest", "least-squares", "positive-definite"], variants={"positive-definite": definite_amg_cg})
@traits(takes_damped_matrix=True, finds_inconsistency=True)
def amg_cg(task: Task) -> Steps:
    """CG, preconditioned by one V-cycle of classical algebraic multigrid. On a Laplacian its work is linear in n.

    It solves a positive definite system. It also finds the least-squares solution nearest to x₀ if A or Aᴴ is the
    weighted incidence matrix of a graph, by solving with the Gram matrix and taking out that graph's null space. With P
    for the interpolation from a coarse set of unknowns, the preconditioner takes r to z by:

        z ← a forward Gauss–Seidel sweep on Az = r, from zero
        z ← z + Pe, where e is the same cycle on (PᵀAP)e = Pᵀ(r − Az)
        z ← a backward sweep on Az = r

    Cost:
        One product with A, and a cycle, which takes the flops of about eight more. Building the levels takes as long as
        about ten iterations. Only the flops of its Galerkin products are counted.

    Reference:
        Ruge and Stüben, "Algebraic multigrid" (1987). The coarse sets and the interpolation are pyamg's: Bell, Olson,
        Schroder and Southworth, "PyAMG: algebraic multigrid solvers in Python" (2023).

    Departures:
        Coarsening ends early if the levels fill in, and the last one is then only smoothed.
    """
    matrix = task.matrix
    A = (matrix.top if isinstance(matrix, DampedMatrix) else matrix).in_memory("amg-cg")
    if not is_incidence(A):
        raise NotApplicable(_NOT_A_LAPLACIAN)
    return at_any_damping(partial(by_normal_equations, definite_solver=definite_amg_cg), stacks=False)(task)


def _as_factor(matrix: StoredMatrix) -> Factor:
    hierarchy = Hierarchy(matrix)
    return Factor(hierarchy.cycle, hierarchy.cycle_flops, hierarchy.flops)
