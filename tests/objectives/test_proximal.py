"""An objective brings its prox to the paper's loop in one file."""

import numpy as np
import pytest
import scipy.sparse

import iskrylov
from examples.nonnegative import Nonnegative
from iskrylov.toolkit import ProximalObjective
from tests.support import error, wide


class SoftThreshold(ProximalObjective):
    def __init__(self, weight):
        self.parameters = [weight]

    @staticmethod
    def prox(z, j, parameters):
        return np.sign(z) * max(abs(z) - parameters[0], 0.0)


def nonnegative_system():
    """x = max(Aᵀy, 0) meets the conditions of optimality for b = Ax, so it is the minimiser."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((20, 70))
    x = (A.T @ rng.standard_normal(20)).clip(0)
    return A, A @ x, x


@pytest.mark.parametrize("storage", wide([np.array, scipy.sparse.csr_array], [np.array]))
@pytest.mark.parametrize("method", ["auto", "rk", "is-krylov", "cgne"])
def test_the_minimiser_is_found_in_any_units(method, storage):
    A, b, x = nonnegative_system()
    for unit in (1, 1e120):
        result = iskrylov.solve(storage(A), unit * b, objective=Nonnegative(), method=method, rtol=1e-11, rng=0)
        assert result.converged
        assert result.x.min() == 0
        assert error(result.x / unit, x) < 1e-9


def test_the_window_saves_iterations():
    A, b, x = nonnegative_system()
    goal = {"objective": Nonnegative(), "method": "is-krylov", "sketch": "row", "x_true": x, "rse": 1e-16, "rng": 0}
    without, with_window = (iskrylov.solve(A, b, memory=memory, **goal) for memory in (1, 15))
    assert without.converged and with_window.converged
    assert with_window.iterations < without.iterations / 2


@pytest.mark.parametrize("unit", [1, 1e-120])
def test_a_soft_threshold_of_ones_own_takes_the_steps_of_the_sparse_objective(unit):
    A, b, _ = nonnegative_system()
    run = {"method": "is-krylov", "block_size": 4, "memory": 3, "maxiter": 30, "safeguard": False, "rng": 0}
    ours = iskrylov.solve(A, unit * b, objective={"name": "sparse", "weight": 2 * unit}, **run)
    theirs = iskrylov.solve(A, unit * b, objective=SoftThreshold(2 * unit), **run)
    assert 0 < np.count_nonzero(ours.x) < len(ours.x)
    assert error(theirs.x / unit, ours.x / unit) < 1e-10


def test_a_system_with_no_nonnegative_solution_is_not_converged():
    result = iskrylov.solve([[1.0, 2.0]], [-1.0], objective=Nonnegative(), maxiter=2000)
    assert not result.converged
    assert result.x.min() >= 0


def test_lsqrs_x_is_never_converged_for_an_objective_with_a_prox():
    """Such an x fits b to the tolerance, and is not sparse at all."""

    def idle(task):
        while True:
            yield task.x0

    idle.objectives = ["sparse"]
    rng = np.random.default_rng(0)
    A = rng.standard_normal((100, 5)) @ rng.standard_normal((5, 20))
    b = A[:, 3] + 1e-3 * rng.standard_normal(100)
    assert not iskrylov.solve(A, b, method=idle, objective="sparse", rtol=0.05, maxiter=500).converged


class AwayFromZero(ProximalObjective):
    @staticmethod
    def prox(z, j, parameters):
        return max(z, 1.0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"b": [1j]}, "real system"),
        ({"x0": [1, 0]}, "no x0"),
        ({"objective": AwayFromZero()}, "0 to 0"),
        ({"method": "rk", "line_search": True}, "line search"),
        ({"method": "lsqr"}, "cannot find"),
    ],
)
def test_what_it_cannot_do_is_refused(changes, message):
    with pytest.raises(iskrylov.NotApplicable, match=message):
        iskrylov.solve(**{"A": [[1, 2]], "b": [1], "objective": Nonnegative(), **changes})
