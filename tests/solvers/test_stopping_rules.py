"""A stopping rule is a plugin with one method."""

import numpy as np
import pytest

import iskrylov
from tests.support import system


def noisy_system():
    A, b, _ = system(200, 60, kappa=30)
    noise = 0.01 * np.linalg.norm(b) * np.cos(np.arange(200.0) ** 2) / 10
    return A, b + noise, np.linalg.norm(noise)


@pytest.mark.parametrize("call", [iskrylov.solve, iskrylov.lstsq])
@pytest.mark.parametrize("method", ["cgls", "lsqr-compiled"])
@pytest.mark.parametrize("unit", [1, 1e150])
def test_the_discrepancy_principle_stops_at_the_first_iterate_that_meets_it(call, method, unit):
    A, b, noise_norm = noisy_system()
    seen = []
    rule = {"name": "discrepancy", "noise_norm": unit * noise_norm, "tau": 1.5}
    result = call(A, unit * b, method=method, stop=rule, callback=seen.append)
    residuals = [np.linalg.norm(b - A @ (x / unit)) for x in seen]
    assert result.status == "stopped" and "discrepancy" in result.message
    assert residuals[-1] <= 1.5 * noise_norm < min(residuals[:-1])
    assert np.array_equal(result.x, seen[-1])


def test_a_row_method_is_asked_once_a_sweep_and_pays_for_the_residuals_that_are_read():
    A, b, _ = noisy_system()
    asked = []

    def after_three_sweeps(step):
        asked.append(step.iterations)
        return step.iterations >= 600

    def reading(step):
        assert np.allclose(step.residual, b - A @ step.x)
        return step.iterations >= 600

    blind, seeing = (iskrylov.solve(A, b, method="rk", stop=rule, rng=0) for rule in (after_three_sweeps, reading))
    assert asked == [200, 400, 600]
    assert seeing.passes == pytest.approx(blind.passes + 3)


def test_a_rule_is_one_class_which_a_name_can_stand_for(register):
    class After(iskrylov.StoppingRule):
        def __init__(self, count=2):
            self.count = count

        def is_met(self, step):
            return step.iterations >= self.count

    register("stopping", "after", After)
    A, b, x = system()
    for rule, count in (("after", 2), (After, 2), (After(3), 3), ({"name": "after", "count": 4}, 4)):
        for goal in ({}, {"x_true": x, "rse": 1e-20}):
            result = iskrylov.solve(A, b, method="cgls", stop=rule, **goal)
            assert (result.status, result.iterations) == ("stopped", count)


def test_a_solvers_own_option_of_that_name_is_its_own():
    def direct(task, *, stop):
        return np.linalg.lstsq(task.A, task.b)[0]

    A, b, _ = system()
    assert iskrylov.solve(A, b, method=direct, stop=7).options == {"stop": 7}
    assert iskrylov.prepare(A, direct, stop=7).solve(b).converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stop": "discrepency"}, "did you mean 'discrepancy'"),
        ({"stop": "discrepancy"}, "needs the option 'noise_norm'"),
        ({"stop": {"name": "discrepancy", "noise_norm": -1}}, "noise_norm"),
        ({"stop": 3}, "stop must be"),
        ({"stop": lambda step: True, "method": "lsqr"}, "takes no stopping rule"),
    ],
)
def test_a_bad_rule_is_a_clear_error(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        iskrylov.solve([[1]], [1], **arguments)
