import _thread
import math
import signal
import threading

import numpy as np
import pytest

import iskrylov
from iskrylov.problems.spectral import geometric
from tests.support import error, every_way, system


@every_way
@pytest.mark.parametrize("shape", [(90, 30, 30), (30, 90, 30), (60, 40, 25)])
def test_asked_for_too_much_it_stagnates_at_rounding(how, shape):
    A, b, x = system(*shape)
    result = iskrylov.solve(A, b, rtol=0, rng=0, **how)
    assert result.status == "stagnated" and not result.converged
    assert error(result.x, x) < 1e-13


@every_way
def test_b_saved_with_six_digits_is_inconsistent_and_solved_to_about_six(how):
    A, b, x = system(200, 40)
    result = iskrylov.solve(A, [float(f"{entry:.5e}") for entry in b], rng=0, **how)
    assert result.status == "inconsistent" and "--least-squares" in result.message
    assert error(result.x, x) < 1e-4


@every_way
def test_scale_changes_neither_status_nor_answer(how):
    A, b, x = system()
    for a_scale, b_scale in [(1e100, 1e100), (1e-100, 1e-100), (1e100, 1e-100), (1e-100, 1e100), (1, 1e100)]:
        result = iskrylov.solve(a_scale * A, b_scale * b, rtol=1e-13, rng=0, **how)
        assert result.converged and error(result.x * a_scale / b_scale, x) < 1e-11


@every_way
def test_a_run_cut_short_is_no_further_from_the_solution(how):
    A, b, x = system(kappa=100)
    for maxiter in (0, 1, 3):
        result = iskrylov.solve(A, b, maxiter=maxiter, rng=0, **how)
        assert result.iterations <= maxiter
        assert error(result.x, x) <= 1 or how["method"] == "rek", "whose first steps aim at a b that is still wrong"
        assert result.status in ("max-iterations", "converged")
        assert result.residual_norm == pytest.approx(np.linalg.norm(b - A @ result.x), abs=1e-10)


@every_way
def test_a_seed_fixes_the_result(how):
    A, b, _ = system(300, 40)
    first, second = (iskrylov.solve(A, b, rng=7, **how) for _ in range(2))
    assert np.array_equal(first.x, second.x) and first.iterations == second.iterations


def test_atol_counts_when_it_is_the_larger():
    A, b, _ = system()
    result = iskrylov.solve(A, b, method="rk", rtol=0, atol=1e-3, rng=0)
    assert result.converged and 1e-6 < result.residual_norm <= 1e-3


@pytest.mark.parametrize("method", ["rk", "rabk", "is-krylov", "rim-as", "lsqr", "lsqr-compiled"])
def test_rse_stops_at_the_first_iteration_below_it(method):
    A, b, x = system(200, 60)
    result = iskrylov.solve(A, b, method=method, x_true=x, rse=1e-12, rng=0)
    before = iskrylov.solve(A, b, method=method, x_true=x, rse=1e-12, rng=0, maxiter=result.iterations - 1)
    assert error(result.x, x) ** 2 < 1e-12 <= error(before.x, x) ** 2


def test_a_callback_sees_every_iterate_and_may_stop_the_run():
    A, b, _ = system()
    seen = []

    def watch(x):
        seen.append(x)
        if len(seen) == 5:
            raise StopIteration

    result = iskrylov.solve(A, b, method="is-krylov", callback=watch, rng=0)
    assert (result.status, result.iterations) == ("stopped", 5)
    assert np.array_equal(result.x, seen[-1]) and not np.array_equal(seen[0], seen[1])


def test_the_history_runs_from_the_start_to_the_answer():
    A, b, x = system(200, 60)
    result = iskrylov.solve(A, b, method="rabk", history=True, x_true=x, rng=0)
    history = result.history
    assert history.iterations[[0, -1]].tolist() == [0, result.iterations]
    assert history.residual_norm[[0, -1]] == pytest.approx([np.linalg.norm(b), result.residual_norm])
    assert history.rse[0] == 1 and np.all(np.diff(history.rse) <= 0)


@pytest.mark.parametrize("method", ["rabk", "scgp", "is-krylov"])
def test_checks_are_a_small_share_of_a_long_run(method):
    A = geometric(np.random.default_rng(0), m=600, n=200, kappa=100).A
    result = iskrylov.solve(A, A @ np.ones(200), method=method, rng=0)
    own = result.iterations * 30 / 600
    assert result.converged and own > 100 and result.passes < own / 0.85


def test_a_method_whose_estimate_is_too_high_is_still_stopped_promptly():
    """skm estimates the residual from its worst rows. Routine checks alone would stop it up to 12% late."""
    A, b, _ = system(1000, 100, kappa=10)
    lateness = []
    for seed in range(4):
        residuals = []
        result = iskrylov.solve(A, b, method="skm", rng=seed)
        watch = {"callback": lambda x, residuals=residuals: residuals.append(np.linalg.norm(b - A @ x))}
        iskrylov.solve(A, b, method="skm", rng=seed, maxiter=result.iterations, **watch)
        first_hit = 1 + np.argmax(np.array(residuals) <= 1e-8 * np.linalg.norm(b))
        lateness.append(result.iterations / first_hit)
    assert min(lateness) >= 1 and max(lateness) < 1.04


def test_a_very_tall_system_is_scanned_once():
    A, b, _ = system(50_000, 20)
    assert iskrylov.solve(A, b, method="is-krylov", rng=0).passes < 1.1


@pytest.mark.parametrize("method", ["rk", "rabk", "is-krylov", "cgne", "lsqr-compiled"])
def test_the_error_estimate_is_within_a_factor_of_ten(method):
    for seed in range(5):
        A, b, x = system(400, 150, kappa=10, seed=seed)
        result = iskrylov.solve(A, b, method=method, rng=seed)
        assert 0.1 < result.error_estimate / np.linalg.norm(result.x - x) < 10


@pytest.mark.parametrize("method", ["rk", "is-krylov", "lsqr-compiled"])
def test_ctrl_c_reaches_a_solve_that_would_not_end(method):
    A = geometric(np.random.default_rng(0), m=1200, n=1000, kappa=1e9).A
    b = A @ np.ones(1000)
    iskrylov.solve(A, b, method=method, maxiter=3)
    timer = threading.Timer(0.2, _thread.interrupt_main)
    # A shell starts background jobs deaf to it.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            iskrylov.solve(A, b, method=method, rtol=0, maxiter=10**15, rng=0)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


def test_a_plugin_that_goes_wrong_cannot_spoil_the_answer():
    def overflowing(task):
        yield np.linalg.lstsq(task.A, task.b)[0] * 0.99
        while True:
            yield np.full(len(task.x0), math.nan)

    A, b, x = system()
    result = iskrylov.solve(A, b, method=overflowing)
    assert result.status == "stagnated" and error(result.x, x) < 0.011
