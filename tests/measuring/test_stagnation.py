"""When a trial is ended as hopeless. The runs are scripts of iterates, so each rule is met alone."""

from types import SimpleNamespace

import numpy as np
import pytest

from iskrylov.core.linear_system import LinearSystem
from iskrylov.matrices.convert import as_matrix
from iskrylov.measuring.measures import ErrorMeasure, TrueError
from iskrylov.measuring.stagnation import Stagnation
from iskrylov.objectives.nearest import Nearest
from iskrylov.objectives.sparse import Sparse

A = np.diag([1.0, 0.01])
SOLUTION = np.ones(2)
HALFWAY = 0.5 * SOLUTION


def watcher(goal=1e-12, open_ended=True, objective=None, guarded=True, robust=False):
    """A function that shows an iterate to a new `Stagnation`, and returns whether the run is then hopeless."""
    problem = LinearSystem(as_matrix(A), A @ SOLUTION, None, objective or Nearest())
    measure = ErrorMeasure(problem, TrueError(problem, SOLUTION), goal)
    stagnation = Stagnation(measure, 1.0, open_ended)
    notebook = SimpleNamespace(guarded=guarded, robust=robust)

    def is_hopeless(x, passes, provisional=False):
        run = SimpleNamespace(problem=problem, notebook=notebook, passes=passes)
        return stagnation.is_hopeless(run, x, measure.of(x), provisional)

    return is_hopeless


def test_a_run_is_ended_when_the_later_two_thirds_of_it_have_gained_nothing():
    is_hopeless = watcher()
    assert not is_hopeless(HALFWAY, passes=100)
    assert not is_hopeless(HALFWAY, passes=500)
    assert is_hopeless(HALFWAY, passes=501)


def test_the_slightest_steady_gain_keeps_it_going():
    is_hopeless = watcher()
    for k in range(1, 30):
        assert not is_hopeless(SOLUTION * (1 - 0.999**k), passes=1000 * 4.0**k)


def test_a_falling_residual_keeps_it_going_while_the_error_rises():
    is_hopeless = watcher()
    is_hopeless(HALFWAY, passes=1)
    worse_but_fits_better = SOLUTION + np.array([0.0, 2.0])
    assert not is_hopeless(worse_but_fits_better, passes=1000)
    assert is_hopeless(worse_but_fits_better, passes=4000)


def test_a_run_that_blows_up_is_ended_at_once_unless_it_was_meant_to_run_unguarded():
    assert watcher()(1e7 * SOLUTION, passes=1)
    assert not watcher(guarded=False)(1e7 * SOLUTION, passes=1)


@pytest.mark.parametrize(
    "kind",
    [{"goal": 0.0}, {"guarded": False}, {"robust": True, "open_ended": False}, {"objective": Sparse()}],
    ids=["fixed length", "unguarded", "robust with a limit", "on a plateau"],
)
def test_some_runs_may_stand_still_for_as_long_as_they_like(kind):
    is_hopeless = watcher(**kind)
    is_hopeless(HALFWAY, passes=1)
    assert not is_hopeless(HALFWAY, passes=1e6)


def test_work_in_progress_never_ends_a_run():
    is_hopeless = watcher()
    is_hopeless(HALFWAY, passes=1)
    assert not is_hopeless(HALFWAY, passes=1e6, provisional=True)
    assert is_hopeless(HALFWAY, passes=1e6)
