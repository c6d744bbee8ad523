"""The paper's methods. Each is the same loop, with a sketch, a memory ℓ and one of three windows.

All find the solution nearest to x₀ of a consistent system, and in all of them ‖x − x*‖ falls at every step. Those on
Algorithm 3's window also run in the geometry of another objective.
"""

from collections.abc import Callable
from typing import Any

from iskrylov import Task
from iskrylov.objectives.positive_definite import INDEFINITE
from iskrylov.sketches.sized import DEFAULT_BLOCK_SIZE
from iskrylov.toolkit import FamilyRun, Steps, checked_memory, describe_sketch, flag, make_sketch, notes, traits

row_action = traits(objectives=["nearest", "sparse", "positive-definite"], proximal=True, monotone=True)


def _algorithm(window: str, name: str, description: str) -> Callable[..., Steps]:
    def solver(
        task: Task,
        *,
        sketch: Any = "partition",
        block_size: int | None = None,
        memory: float = 50,
        safeguard: bool = True,
    ) -> Steps:
        return start(task, sketch, block_size, memory, safeguard, window)

    solver.__name__, solver.__qualname__, solver.__doc__ = name, name, description
    return traits(objectives=["nearest"], monotone=True)(solver)


@row_action
def is_krylov(
    task: Task,
    *,
    sketch: Any = "partition",
    block_size: int | None = None,
    memory: float = 50,
    safeguard: bool = True,
    line_search: bool = False,
) -> Steps:
    """Algorithm 3, IS-Krylov: each direction is made orthogonal to the last ℓ − 1."""
    return start(task, sketch, block_size, memory, safeguard, line_search=line_search)


rim_as = _algorithm("tridiagonal", "rim_as", "Algorithm 2: the same iterates, from the last ℓ and the tridiagonal C_k.")
rim_as_direct = _algorithm(
    "direct", "rim_as_direct", "Algorithm 1: the same iterates, factoring a Gram matrix at each step."
)


@row_action
def rk(task: Task, *, safeguard: bool = True, line_search: bool = False) -> Steps:
    """Randomized Kaczmarz: one row, ℓ = 1."""
    return start(task, "row", None, 1, safeguard, line_search=line_search)


@row_action
def rabk(
    task: Task, *, block_size: int = DEFAULT_BLOCK_SIZE, remainder: str = "merge", safeguard: bool = True
) -> Steps:
    """Randomized average block Kaczmarz with the adaptive step: partition sampling, ℓ = 1."""
    return start(task, {"name": "partition", "remainder": remainder}, block_size, 1, safeguard)


@row_action
def scgp(
    task: Task, *, block_size: int = DEFAULT_BLOCK_SIZE, remainder: str = "merge", safeguard: bool = True
) -> Steps:
    """Stochastic conjugate gradients: partition sampling, ℓ = 2."""
    return start(task, {"name": "partition", "remainder": remainder}, block_size, 2, safeguard)


@row_action
def cgne(task: Task, *, safeguard: bool = True) -> Steps:
    """Craig's method, conjugate gradients on AAᵀy = b: every row, ℓ = 2."""
    return start(task, "identity", None, 2, safeguard)


@row_action
def gearhart_koshy(task: Task, *, memory: float = 50, safeguard: bool = True) -> Steps:
    """Generalized Gearhart–Koshy: a Kaczmarz sweep over all rows in their order, then the affine search."""
    return start(task, {"name": "sweep", "shuffle": False}, task.matrix.shape[0], memory, safeguard)


def start(
    task: Task,
    choice: Any,
    block_size: int | None,
    memory: float,
    safeguard: bool,
    window: str = "orthonormal",
    line_search: bool = False,
) -> Steps:
    """The family's loop as a solver. A preset may give its sketch as a name and an object."""
    guarded = flag("safeguard", safeguard)
    choice, sketch = choice if isinstance(choice, tuple) else (choice, make_sketch(choice, block_size))
    memory = checked_memory(memory)
    geometry = task.objective.geometry(flag("line_search", line_search))
    run = FamilyRun(task.matrix, task.b, task.x0, sketch, memory, task.rng, window, guarded, geometry)

    def steps() -> Steps:
        while not run.exhausted:
            yield_at = task.yield_at
            if not geometry.linear:  # Such a step does not know the error that it removes.
                yield_at = yield_at._replace(iterations=task.stride)
            yield run.advance(yield_at)
        if run.indefinite:
            yield notes.Failure(INDEFINITE)

    said: list[notes.Note] = [notes.Choice(options={**describe_sketch(choice, sketch), "memory": memory})]
    if not guarded:
        said.append(notes.Safeguard(False))
    if getattr(sketch, "robust", False):
        said.append(notes.Robust(True))
    return notes.announce(steps(), *said)
