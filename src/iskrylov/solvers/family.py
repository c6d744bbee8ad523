"""The paper's methods. Each is the same loop, with a sketch, a memory ℓ and one of three windows.

All find the solution nearest to x₀ of a consistent system, and in all of them ‖x − x*‖ falls at every step.
"""

from typing import Any

from iskrylov import NotApplicable, Task
from iskrylov.sketches.sized import DEFAULT_BLOCK_SIZE
from iskrylov.toolkit import FamilyRun, Steps, checked_memory, describe_sketch, flag, make_sketch


def is_krylov(
    task: Task,
    *,
    sketch: Any = "partition",
    block_size: int | None = None,
    memory: float = 50,
    safeguard: bool = True,
) -> Steps:
    """Algorithm 3, IS-Krylov: each direction is made orthogonal to the last ℓ − 1."""
    return start(task, sketch, block_size, memory, safeguard)


def rim_as(
    task: Task,
    *,
    sketch: Any = "partition",
    block_size: int | None = None,
    memory: float = 50,
    safeguard: bool = True,
) -> Steps:
    """Algorithm 2, efficient RIM-AS: the same iterates, from the last ℓ iterates and the tridiagonal C_k."""
    return start(task, sketch, block_size, memory, safeguard, "tridiagonal")


def rim_as_direct(
    task: Task,
    *,
    sketch: Any = "partition",
    block_size: int | None = None,
    memory: float = 50,
    safeguard: bool = True,
) -> Steps:
    """Algorithm 1, RIM-AS: the same iterates, forming and factoring the Gram matrix at each step."""
    return start(task, sketch, block_size, memory, safeguard, "direct")


def rk(task: Task, *, safeguard: bool = True) -> Steps:
    """Randomized Kaczmarz: one row, ℓ = 1."""
    return start(task, "row", None, 1, safeguard)


def rabk(
    task: Task, *, block_size: int = DEFAULT_BLOCK_SIZE, remainder: str = "merge", safeguard: bool = True
) -> Steps:
    """Randomized average block Kaczmarz with the adaptive step: partition sampling, ℓ = 1."""
    return start(task, {"name": "partition", "remainder": remainder}, block_size, 1, safeguard)


def scgp(
    task: Task, *, block_size: int = DEFAULT_BLOCK_SIZE, remainder: str = "merge", safeguard: bool = True
) -> Steps:
    """Stochastic conjugate gradients: partition sampling, ℓ = 2."""
    return start(task, {"name": "partition", "remainder": remainder}, block_size, 2, safeguard)


def cgne(task: Task, *, safeguard: bool = True) -> Steps:
    """Craig's method, conjugate gradients on AAᵀy = b: every row, ℓ = 2."""
    return start(task, "identity", None, 2, safeguard)


def gearhart_koshy(task: Task, *, memory: float = 50, safeguard: bool = True) -> Steps:
    """Generalized Gearhart–Koshy: a Kaczmarz sweep over all rows in their order, then the affine search."""
    return start(task, {"name": "sweep", "shuffle": False}, task.matrix.shape[0], memory, safeguard)


def require_consistent(task: Task) -> None:
    """Skip a least-squares problem."""
    if task.slope is not None:
        raise NotApplicable("a row-action method cannot find a least-squares solution; use auto, rcd-krylov or lsqr")


def start(
    task: Task, choice: Any, block_size: int | None, memory: float, safeguard: bool, window: str = "orthonormal"
) -> Steps:
    """The family's loop as a solver. A preset may give its sketch as a name and an object."""
    require_consistent(task)
    task.guarded = flag("safeguard", safeguard)
    choice, sketch = choice if isinstance(choice, tuple) else (choice, make_sketch(choice, block_size))
    task.robust |= getattr(sketch, "robust", False)
    task.options = {**describe_sketch(choice, sketch), "memory": checked_memory(memory)}
    run = FamilyRun(task.matrix, task.b, task.x0, sketch, task.options["memory"], task.rng, window, task.guarded)

    def steps() -> Steps:
        while not run.exhausted:
            yield run.advance(task.pace)

    return steps()


for _solver in (is_krylov, rim_as, rim_as_direct, rk, rabk, scgp, cgne, gearhart_koshy):
    _solver.monotone = True  # type: ignore[attr-defined]
