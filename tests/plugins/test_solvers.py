"""A solver from outside is counted, stopped and credited as ours are."""

import numpy as np
import pytest

import iskrylov
from iskrylov.core.method import Traits
from tests.support import error, system


def kaczmarz(task, *, most=None, wobble=0.0, offers=False, yields=None):
    """With `most`, it ignores the stride, as a plugin from before there was one does."""
    A, x, k = task.A, task.x0, 0
    while True:
        count = most or task.stride
        for i in (task.rng.random(count) * len(A)).astype(int):
            x += (task.b[i] - A[i] @ x) / (A[i] @ A[i]) * A[i]
        k += count
        if yields is not None:
            yields.append(count)
        off = wobble * (task.b - A @ x)[: len(x)] * (k % 7)
        estimate = np.linalg.norm(task.b - A @ x) if offers else np.nan
        yield iskrylov.Step(x + off, count / len(A), count, estimate)


@pytest.mark.parametrize("wobble", [0, 30])
@pytest.mark.parametrize("seed", range(8))
def test_strides_give_the_count_of_single_steps(seed, wobble):
    A, b, x = system(300, 20, kappa=2)
    goal = {"method": kaczmarz, "wobble": wobble, "x_true": x, "rse": 1e-10, "rng": seed, "history": True}
    single, strided = iskrylov.solve(A, b, most=1, **goal), iskrylov.solve(A, b, **goal)
    assert strided.iterations == single.iterations == strided.history.iterations[-1]
    assert np.array_equal(strided.x, single.x) and strided.passes == pytest.approx(single.passes)


def test_a_long_run_is_counted_exactly_in_a_bounded_number_of_looks(monkeypatch):
    monkeypatch.setattr("iskrylov.measuring.search._MOST_LOOKS", 2000)
    yields, x = [], np.ones(2)

    def creeps(task):
        k = 0
        while True:
            yields.append(task.stride)
            k += yields[-1]
            yield iskrylov.Step(x * (1 - 1 / k), yields[-1] * 1e-5, yields[-1])

    result = iskrylov.solve(np.eye(2), x, method=creeps, x_true=x, rse=1_234_567.5**-2)
    assert result.converged and result.iterations == 1_234_568 and len(yields) < 6000


@pytest.mark.parametrize("goal", [{"rtol": 0}, {"rse": 0, "x_true": np.ones(20)}])
def test_maxiter_is_obeyed_in_few_yields(goal):
    A, b, _ = system(2000, 20, kappa=100)
    yields = []
    result = iskrylov.solve(A, b, method=kaczmarz, maxiter=2839, yields=yields, **goal)
    assert result.iterations == sum(yields) == 2839 and len(yields) < 15


def test_a_callback_sees_every_iterate():
    seen = []
    assert iskrylov.solve(*system()[:2], method=kaczmarz, callback=seen.append).iterations == len(seen)


@pytest.mark.parametrize("how", [{}, {"offers": True}, {"most": 1}], ids=["stride", "estimate", "single steps"])
@pytest.mark.parametrize("m", [200, 2000, 40_000])
@pytest.mark.full
def test_it_is_stopped_as_promptly_as_rk_and_for_as_few_passes(m, how):
    A, b, _ = system(m, 30, kappa=2)
    norms = np.linalg.norm(A, axis=1)

    def mean_cost(**way):
        results = [iskrylov.solve(A / norms[:, None], b / norms, rng=seed, **way) for seed in range(6)]
        assert all(result.converged for result in results)
        return np.mean([(result.iterations, result.passes) for result in results], axis=0)

    our_iterations, our_passes = mean_cost(method="rk")
    iterations, passes = mean_cost(method=kaczmarz, **how)
    assert abs(iterations / our_iterations - 1) < 0.08
    assert passes < 1.3 * our_passes


def corrupted():
    A, b, x = system(300, 10, kappa=2)
    b[::20] += 10
    return A, b, x


def trimmed(task, *, rounds=np.inf):
    """Least squares on the rows that fit best."""
    kept = np.arange(len(task.b))
    done = 0
    while done < rounds:
        done += 1
        x = np.linalg.lstsq(task.A[kept], task.b[kept])[0]
        kept = np.argsort(abs(task.b - task.A @ x))[: len(task.b) * 4 // 5]
        yield x


def robust(task, *, rounds=np.inf):
    return trimmed(task, rounds=rounds)


robust.robust = True


@pytest.mark.parametrize(
    ("limit", "status"), [({}, "stagnated"), ({"maxiter": 400}, "max-iterations"), ({"rounds": 9}, "stagnated")]
)
def test_a_robust_method_keeps_its_own_x(limit, status):
    A, b, x = corrupted()
    for goal in ({}, {"x_true": np.linalg.pinv(A) @ b + 1e-3, "rse": 1e-20}):
        result = iskrylov.solve(A, b, method=robust, **limit, **goal)
        assert result.status == status and error(result.x, x) < 1e-12 and not result.from_lsqr
        assert result.iterations == limit.get("maxiter", result.iterations)
    assert iskrylov.solve(A, A @ x, method=robust).converged


def test_a_sketch_may_be_robust():
    class Modest(iskrylov.AdaptiveSketch):
        robust = True

        def choose(self, state):
            return np.argsort(abs(state.residual))[state.rng.integers(150, 240)]

    A, b, x = corrupted()
    result = iskrylov.solve(A, b, method="is-krylov", sketch=Modest, memory=1, rng=0)
    assert result.status == "stagnated" and error(result.x, x) < 1e-10


@pytest.mark.parametrize("method", [trimmed, "rk"])
def test_an_x_from_the_consistency_check_says_so(method):
    A, b, _ = corrupted()
    result = iskrylov.solve(A, b, method=method, rng=0)
    assert result.status == "inconsistent" and error(result.x, np.linalg.pinv(A) @ b) < 1e-10
    assert (
        result.from_lsqr
        and "LSQR" in result.message
        and result.stages == (result.method, "the consistency check (LSQR)")
    )
    own = iskrylov.solve(A, b, method="lsqr")
    assert own.status == "inconsistent" and not own.from_lsqr and "LSQR" not in own.message


@pytest.mark.parametrize("iterations", [0, 1])
def test_steps_of_no_work_cannot_go_on_for_ever(iterations):
    def idle(task):
        while True:
            yield iskrylov.Step(task.x0, 0, iterations)

    with pytest.raises(ValueError, match="more than 0 passes"):
        iskrylov.solve(*system()[:2], method=idle)


@pytest.mark.parametrize(
    ("name", "value", "other_name"),
    [
        ("yields_iterates", False, "opaque"),
        ("scales_itself", True, "any_units"),
        ("takes_damped_matrix", True, "unstacked"),
    ],
)
def test_a_trait_is_the_same_under_both_of_its_names(name, value, other_name):
    def with_traits(**values):
        return Traits.of(iskrylov.toolkit.traits(**values)(lambda task: task.x0))

    assert with_traits(**{name: value}) == with_traits(**{other_name: True}) != with_traits()
