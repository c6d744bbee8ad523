"""A stopping rule is a plugin with one method."""

import numpy as np
import pytest

import iskrylov
from iskrylov import registry
from iskrylov.core.method import Traits
from iskrylov.problems.tomography import tomography
from tests.support import DEFINITE_ONLY, GRAPHS_ONLY, SQUARE_ONLY, laplacian, system, wide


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


def shows_its_iterates(name):
    return Traits.of(registry.solvers.get(name)).yields_iterates


ITERATIVE = sorted({*filter(shows_its_iterates, registry.solvers.names())} - {"sparse-qr"})


@pytest.mark.parametrize("method", wide(ITERATIVE, ["auto", "is-krylov", "kaczmarz", "sart"]))
def test_every_method_stops_at_the_first_iterate_or_sweep_that_meets_a_rule(method):
    A, b, _ = system(90, 90, kappa=4)
    options = {"bounds": (-100, 100)} if method == "projected-lbfgs" else {}
    if method in (*DEFINITE_ONLY, *SQUARE_ONLY):
        A, b = A.T @ A, A.T @ b
        options = {"objective": "positive-definite"} if method in DEFINITE_ONLY else {}
    if method in GRAPHS_ONLY:
        A = laplacian(20)
        b = np.cos(np.arange(400.0) ** 2)
        options = {"objective": "positive-definite"}
    level = 0.01 * np.linalg.norm(b)
    asked = {0: np.linalg.norm(b)}

    def rule(step):
        asked[step.iterations] = np.linalg.norm(step.residual)
        return asked[step.iterations] <= level

    result = iskrylov.solve(A, b, method=method, stop=rule, rng=0, **options)
    by_name = {"name": "discrepancy", "noise_norm": level, "tau": 1}
    assert np.array_equal(iskrylov.solve(A, b, method=method, stop=by_name, rng=0, **options).x, result.x)
    if result.converged:  # A factorization shows nothing between x₀ and the solution, however often it refines.
        assert all(seen == pytest.approx(asked[0]) or seen < 1e-8 * asked[0] for seen in asked.values())
        return
    *earlier, last = asked
    assert (result.status, result.iterations) == ("stopped", last)
    assert result.residual_norm == pytest.approx(asked[last])
    assert asked[last] <= level < min(asked[count] for count in earlier)
    assert np.diff([*earlier, last]).max() <= len(b)


def noisy_scan():
    rng = np.random.default_rng(0)
    problem = tomography(rng, size=16, angles=20, rays=22)
    noise = 0.05 * rng.standard_normal(problem.A.shape[0])
    return problem.A, problem.A @ problem.x + noise, np.linalg.norm(noise)


def residuals_of(method, A, b, count):
    seen = [np.zeros(A.shape[1])]
    iskrylov.solve(A, b, method=method, maxiter=count, stop=lambda step: seen.append(step.x))
    return [b - A @ x for x in seen]


@pytest.mark.parametrize("method", ["sart", "cimmino"])
def test_the_monotone_error_rule_stops_where_its_formula_says(method):
    A, b, delta = noisy_scan()
    r = residuals_of(method, A, b, 300)
    k = next(k for k in range(1, 300) if r[k - 1] @ (r[k - 1] + r[k]) / (2 * np.linalg.norm(r[k - 1])) <= 1.2 * delta)
    rule = registry.stopping.get("monotone-error")(delta, tau=1.2)
    for _ in range(2):  # The rule remembers nothing from one solve to the next.
        result = iskrylov.solve(A, b, method=method, stop=rule)
        assert (result.status, result.iterations) == ("stopped", k)


@pytest.mark.parametrize("projections", [1, 20])
def test_the_periodogram_rule_stops_where_its_formula_says(projections):
    def distance_from_white(r):
        distances = []
        for part in np.split(r, projections):
            powers = abs(np.fft.fft(part)[1 : len(part) // 2 + 1]) ** 2
            distances.append(
                np.linalg.norm(powers.cumsum() / powers.sum() - np.arange(1, len(powers) + 1) / len(powers))
            )
        return np.mean(distances)

    A, b, _ = noisy_scan()
    N = [distance_from_white(r) for r in residuals_of("cgls", A, b, 60)]
    k = next(k for k in range(2, 60) if N[k] > max(N[k - 1], N[k - 2]))
    result = iskrylov.lstsq(A, b, method="cgls", stop={"name": "periodogram", "projections": projections})
    assert (result.status, result.iterations) == ("stopped", k)
    with pytest.raises(ValueError, match="cannot cut 440 rows into 7 projections"):
        iskrylov.lstsq(A, b, method="cgls", stop={"name": "periodogram", "projections": 7})


@pytest.mark.parametrize("bounds", [None, (0, np.inf)])
def test_auto_iterates_under_a_rule_where_it_would_have_factored(bounds):
    A, b, delta = noisy_scan()
    result = iskrylov.lstsq(A, b, bounds=bounds, stop={"name": "discrepancy", "noise_norm": delta})
    assert result.status == "stopped" and 0.8 * delta < result.residual_norm <= 1.01 * delta


def test_a_start_that_meets_the_discrepancy_principle_is_returned():
    A, b, _ = noisy_system()
    result = iskrylov.solve(A, b, method="cgls", stop={"name": "discrepancy", "noise_norm": np.linalg.norm(b)})
    assert (result.status, result.iterations) == ("stopped", 0) and not result.x.any()
