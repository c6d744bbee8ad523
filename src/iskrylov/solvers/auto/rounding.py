"""Going on to rounding. An ill-conditioned system can hide a large error under any tolerance."""

from collections.abc import Callable

from iskrylov import Task
from iskrylov.solvers.auto.stage import undamped
from iskrylov.toolkit import Matrix, Steps, norm, notes

_RTOL_AT_ROUNDING_IN_EPS = 8.0
_MOST_IMBALANCE_IN_SINGLE = 10.0
"""Its square, times the tolerance at rounding, is ten times the default tolerance."""


def rtol_at_rounding(task: Task) -> float:
    return _RTOL_AT_ROUNDING_IN_EPS * task.matrix.eps


def has_columns_lost_in_single(matrix: Matrix) -> bool:
    """A small ‖Aᴴr‖ hides an error that grows with the square of their imbalance, unless the columns can be scaled."""
    is_single = matrix.dtype.char in "fF"
    return is_single and undamped(matrix).balance.imbalances[1] > _MOST_IMBALANCE_IN_SINGLE


def to_rounding(task: Task, solver: Callable[[Task], Steps], is_affordable: bool) -> Steps:
    """The solver, with a tolerance at the level of rounding; unless the caller has named one, or that is too dear."""
    if task.own_tolerance or not is_affordable:
        return solver(task)
    rtol = rtol_at_rounding(task)
    task = task.replace(
        tolerance=min(task.tolerance, rtol * norm(task.b)),
        normal_tolerance=min(task.normal_tolerance, rtol * task.matrix.frobenius),
    )
    return notes.announce(solver(task), notes.InnerTolerance(rtol))


def even_from_a_good_start(task: Task, steps: Steps, is_affordable: bool) -> Steps:
    """The same steps. `solve` would return an x₀ that meets the default tolerance, unless told at once to go on."""
    if task.own_tolerance or not is_affordable or not task.x0.any():
        return steps
    return notes.announce(steps, notes.InnerTolerance(rtol_at_rounding(task)))
