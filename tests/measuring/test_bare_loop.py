"""A trial reports what a bare loop over the solver's steps finds, for every built-in and for plugins that misbehave."""

import gc
import math
import weakref
from itertools import islice
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
import scipy.sparse

import iskrylov
from iskrylov import registry
from iskrylov.api.call import make_call
from iskrylov.api.measured import MeasuredCall
from iskrylov.core.clock import Stopwatch
from iskrylov.core.loop import Run
from iskrylov.core.objective import Goal
from iskrylov.lookup import declared_objectives, make_objective
from iskrylov.measuring.budget import Budget
from iskrylov.toolkit import YieldAt
from tests.support import GRAPHS_ONLY, SQUARE_ONLY, grid, system, wide

SEED = 3
MOST_ITERATIONS = 20_000
BUILT_IN = [name for name in registry.solvers.names() if name != "sparse-qr"]
OPAQUE = ["gmres", "lsmr", "lsqr"]
EMBEDDING = ["iterative-sketching", "sketch-precondition"]
"""On a system with few rows, these hand over to QR."""


def idle(task):
    while True:
        yield task.x0


def overshooting(task):
    """Richardson's iteration with too long a step, which `solve` would restart."""
    x = task.x0
    while True:
        x = x + 100 * task.A.T @ (task.b - task.A @ x) / task.matrix.frobenius**2
        yield iskrylov.Step(x, passes=2)


def forgetful(task):
    """Its first iterate is its best, and it then ends."""
    x = np.linalg.lstsq(task.A, task.b)[0]
    yield 0.9 * x
    yield 0.1 * x


def overflowing(task):
    yield 0.5 * np.linalg.lstsq(task.A, task.b)[0]
    while True:
        yield np.full(len(task.x0), math.nan)


def boastful(task):
    """All that it says of itself is false."""
    while True:
        yield iskrylov.Step(
            task.x0, 0.5, estimate=0.0, lowest=task.x0 + 1, lowest_estimate=0.0, optimal=True, idle=True
        )


def row_by_row(task):
    """It ignores the stride, and changes its x in place."""
    A, x = task.A, task.x0
    while True:
        i = task.rng.integers(len(A))
        x += (task.b[i] - A[i] @ x) / (A[i] @ A[i]) * A[i]
        yield iskrylov.Step(x, passes=1 / len(A))


class Point(NamedTuple):
    x: np.ndarray
    iterations: int
    passes: float


class Case:
    """A solver, on a small system that it takes."""

    def __init__(self, solver, goal, noise=0.0, storage=np.array, **more):
        function = registry.solvers.get(solver) if isinstance(solver, str) else solver
        name = declared_objectives(function)[0]
        A, _, x = system(400 if solver in EMBEDDING else 120, 30, kappa=3)
        if name == "positive-definite" or solver in SQUARE_ONLY:
            A = A.T @ A
        if solver in GRAPHS_ONLY:
            A = grid(12).toarray()
            x = A.T @ np.sin(np.arange(len(A)) ** 2.0)
        if name == "bounded":
            x = np.maximum(x, 0)
        self.A, self.x = A, x
        self.b = A @ x + noise * np.cos(np.arange(len(A)) ** 2.0)
        self._given = storage(A)
        self._in_norm_of_a = name == "positive-definite"
        self.goal = goal
        options = {"block_size": 8} if solver in ("cd++", "kaczmarz++") else {}
        keywords = {"rng": SEED, "maxiter": MOST_ITERATIONS, **goal, **more}
        self.call = make_call(solver, options, make_objective(name), keywords)

    def pose(self):
        return self.call.pose(self.call.matrix(self._given, self.b, None), self.b, None)

    def measured(self, **options):
        return MeasuredCall(self.call, self.pose, self.x, **options).run(times_closely=True)

    def value(self, x):
        """The goal's measure, by NumPy alone."""
        if "rtol" in self.goal:
            return np.linalg.norm(self.b - self.A @ x) / np.linalg.norm(self.b)
        weight = self.A if self._in_norm_of_a else np.eye(len(x))
        return (x - self.x) @ weight @ (x - self.x) / (self.x @ weight @ self.x)

    def bare_loop(self, next_stride, maxiter=MOST_ITERATIONS):
        """Each step of the solver. Nothing looks at them, and the solver is told only how far to go."""
        problem = self.pose()
        goal = Goal(*problem.tolerances(self.goal.get("rtol", 0.0), 0.0))
        run = Run(self.call.method, problem, goal, SEED, Stopwatch())
        run.start(problem.x0, maxiter)
        while run.iterations < maxiter:
            step = run.advance(YieldAt(iterations=float(next_stride(run.iterations))), maxiter - run.iterations)
            if step is None:
                return
            yield Point(step.x.copy(), run.iterations, run.passes)

    def first_to_meet(self, target, points):
        for point in points:
            if self.value(point.x) <= target:
                return point
        return None

    def first_hit(self, target):
        """By looking at every iterate."""
        if self.call.name not in OPAQUE:
            return self.first_to_meet(target, self.bare_loop(lambda done: 1))
        runs = (self.bare_loop(lambda done: math.inf, maxiter) for maxiter in range(1, 200))
        return self.first_to_meet(target, (next(run) for run in runs))


GOALS = [{"rse": 1e-3}, {"rtol": 3e-2}, {"rse": 1e-6}, {"rtol": 1e-3}]


@pytest.mark.parametrize("storage", wide([np.array, scipy.sparse.csr_array], [np.array]))
@pytest.mark.parametrize("goal", GOALS, ids=str)
@pytest.mark.parametrize("solver", BUILT_IN)
def test_a_built_in_is_reported_at_its_first_hit_with_its_own_x_and_cost(solver, goal, storage):
    case = Case(solver, goal, storage=storage)
    (target,) = goal.values()
    ending = case.measured().ending
    first = case.first_hit(target)
    assert ending.status == "converged"
    assert ending.cost.iterations == first.iterations

    # Pausing adds to the work of a few methods, so the cost is that of going there at once.
    if solver == "auto" and "rtol" in goal:
        first = case.first_to_meet(target, case.bare_loop(lambda done: math.inf))
    elif solver not in OPAQUE:
        first = case.first_to_meet(target, case.bare_loop(lambda done: max(1, first.iterations - done)))
    assert np.allclose(ending.x, first.x, rtol=0, atol=1e-12)
    assert ending.cost.passes == pytest.approx(first.passes, rel=1e-9)


@pytest.mark.parametrize("goal", [{"rse": 1e-40}, {"rtol": 1e-20}], ids=str)
@pytest.mark.parametrize("solver", [name for name in BUILT_IN if name not in ("auto", *OPAQUE)])
def test_a_built_in_that_is_cut_short_keeps_its_last_iterate(solver, goal):
    case = Case(solver, goal, noise=0.1, maxiter=7)
    ending = case.measured().ending
    *_, last = case.bare_loop(lambda done: 7 - done, maxiter=7)
    assert ending.status in ("max-iterations", "stagnated")
    assert ending.cost.iterations == last.iterations
    assert ending.cost.passes == pytest.approx(last.passes)
    assert np.allclose(ending.x, last.x, rtol=0, atol=1e-12)


@pytest.mark.parametrize("goal", [{"rse": 1e-3}, {"rtol": 0.05}], ids=str)
@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.parametrize("plugin", [idle, overshooting, forgetful, overflowing, boastful])
def test_a_bad_plugin_is_never_helped(plugin, noise, goal):
    case = Case(plugin, goal, noise, maxiter=None)
    with np.errstate(all="ignore"):
        ending = case.measured().ending
        *_, last = case.bare_loop(lambda done: 1, maxiter=ending.cost.iterations)
    assert ending.status == "stagnated" and not ending.from_lsqr
    assert (ending.cost.iterations, ending.cost.passes) == (last.iterations, last.passes)
    assert np.array_equal(ending.x, last.x, equal_nan=True)


@pytest.mark.parametrize("goal", GOALS, ids=str)
def test_a_plugin_that_ignores_the_stride_is_reported_at_its_first_hit(goal):
    case = Case(row_by_row, goal)
    ending = case.measured().ending
    first = case.first_hit(*goal.values())
    assert (ending.cost.iterations, ending.cost.passes) == (first.iterations, first.passes)
    assert np.array_equal(ending.x, first.x)


@pytest.mark.parametrize("solver", ["lsqr-scaled", "rcd-krylov", "sketch-precondition"])
def test_a_method_that_works_in_rounds_is_not_run_to_the_end_of_one(solver):
    """With noise in b, a round goes on to the least-squares solution, long after its iterates have met the goal."""
    case = Case(solver, {"rtol": 0.2}, noise=0.02)
    ending = case.measured().ending
    assert ending.status == "converged" and "qr" not in str(ending.notebook.stages)
    assert ending.cost.iterations == case.first_hit(0.2).iterations <= 4


def test_a_method_that_brings_its_own_supervision_shows_where_its_x_came_from():
    def supervised_idle(task):
        return idle(task)

    supervised_idle.portfolio = True
    case = Case(supervised_idle, {"rtol": 0.2}, noise=0.02, maxiter=None)
    with mock.patch("iskrylov.measuring.stagnation._LEAST_WAIT_PASSES", math.inf):
        ending = case.measured().ending
    assert ending.status == "converged"
    assert ending.notebook.stages == ["the consistency check (LSQR)"]
    assert ending.cost.passes > ending.cost.iterations


@pytest.mark.parametrize("goal", ["rse", "rtol"])
@pytest.mark.parametrize("solver", ["rk", "is-krylov", "cgls", "kaczmarz", "rek", "lsqr", "cg", row_by_row])
def test_one_trial_records_the_first_hit_of_many_targets(solver, goal):
    case = Case(solver, {goal: 1e-7})
    targets = [1e-1, 1e-2, 1e-3, 1e-5]
    hits = case.measured(easier_targets=targets).hits
    assert sorted(hits, reverse=True) == pytest.approx([*targets, 1e-7])
    for target, cost in hits.items():
        first = case.first_hit(target)
        assert cost.iterations == first.iterations
        assert cost.passes == pytest.approx(first.passes)


@pytest.mark.parametrize("solver", ["rk", "lsqr"])
def test_a_run_that_falls_short_keeps_the_targets_that_it_met(solver):
    case = Case(solver, {"rtol": 1e-12})
    measurement = case.measured(easier_targets=[1e-1, 1e-11], budget=Budget(passes=9))
    assert measurement.ending.status == "stopped"
    assert list(measurement.hits) == [1e-1]
    assert measurement.hits[1e-1].iterations == case.first_hit(1e-1).iterations


def test_a_run_too_long_to_look_at_in_full_says_so(monkeypatch):
    monkeypatch.setattr("iskrylov.measuring.search._MOST_LOOKS", 20)
    case = Case("rk", {"rtol": 1e-6})
    ending = case.measured().ending
    assert ending.status == "converged" and "an earlier iterate may have met the goal" in ending.reason
    assert case.first_hit(1e-6).iterations <= ending.cost.iterations < 1.05 * case.first_hit(1e-6).iterations


@pytest.mark.parametrize("solver", ["rk", "kaczmarz", "cgne", "lsqr-compiled"])
def test_a_long_run_is_searched_only_near_its_goal_and_still_exactly(solver, monkeypatch):
    monkeypatch.setattr("iskrylov.measuring.search._FEW_ENTRIES_READ", 0)
    case = Case(solver, {"rtol": 1e-9})
    assert case.measured().ending.cost.iterations == case.first_hit(1e-9).iterations


@pytest.mark.parametrize(("m", "n", "stage"), [(200, 100, "lsqr (as CGLS)"), (6000, 3000, "cgmn")])
def test_watching_does_not_change_what_auto_chooses(m, n, stage):
    """On the small system, a pause in its first iterations would make it turn to a factorization."""
    A = scipy.sparse.eye_array(m, n) + 0.05 * scipy.sparse.random_array((m, n), density=4 / n, rng=0)
    b = A @ np.ones(n)
    solved = iskrylov.solve(A, b, rtol=1e-6, rng=0)
    for history in (False, True):
        call = make_call("auto", {}, make_objective("nearest"), {"rtol": 1e-6, "rng": 0, "history": history})
        trial = MeasuredCall(call, lambda call=call: call.pose(call.matrix(A, b, None), b, None), np.ones(n))
        result = trial.result(A, trial.run(times_closely=True))
        assert result.converged and result.stages == solved.stages == (stage,)
        assert result.iterations <= solved.iterations and result.passes < solved.passes


@pytest.mark.parametrize("goal", [{"rse": 1e-6}, {"rtol": 1e-3}], ids=str)
def test_a_plugin_that_returns_only_its_last_iterate_is_reported_at_its_first_hit(goal):
    def yielding(task):
        x = task.x0
        while True:
            x = x + 0.1 * task.A.T @ (task.b - task.A @ x)
            yield iskrylov.Step(x, passes=2)

    def returning(task):
        *_, last = iskrylov.Step(task.x0), *islice(yielding(task), task.maxiter)
        return iskrylov.Step(last.x, 2 * task.maxiter, task.maxiter)

    returning.opaque = True
    seen, unseen = (Case(plugin, goal, maxiter=500).measured().ending for plugin in (yielding, returning))
    assert seen.status == unseen.status == "converged"
    assert seen.cost[:2] == unseen.cost[:2]


def test_the_curve_of_restarted_gmres_has_its_restarts():
    A, b, _ = system(60, 60, kappa=3)
    A = A @ A.T
    call = make_call("gmres", {"restart": 4}, make_objective("nearest"), {"rtol": 1e-8, "history": True})
    trial = MeasuredCall(call, lambda: call.pose(call.matrix(A, b, None), b, None), None)
    result = trial.result(A, trial.run())
    assert result.converged and {0, 4, 8, 12} < set(result.history.iterations)


def test_a_solver_is_told_nothing_that_the_trial_has_measured():
    told = []

    def listening(task):
        while True:
            told.append(task.yield_at.known)
            yield iskrylov.Step(task.x0, idle=True)

    Case(listening, {"rtol": 1e-3}).measured()
    assert len(told) > 100 and not any(told)


def test_each_run_of_a_trial_pays_for_its_own_set_up():
    found_in_cache = []

    def caching(task):
        found_in_cache.append("factor" in task.matrix.cache)
        task.matrix.cache["factor"] = True
        yield from registry.solvers.get("cgls")(task)

    Case(caching, {"rtol": 1e-6}).measured()
    assert len(found_in_cache) > 1 and not any(found_in_cache)


def test_a_preconditioned_run_is_charged_only_for_its_own_steps():
    A, b, x = system()
    goal = {"method": "cgls", "x_true": x, "rse": 1e-12}
    plain = iskrylov.solve(A, b, **goal)
    scaled = iskrylov.solve(A, b, left=2 * np.eye(60), right=4 * np.eye(20), **goal)
    assert (scaled.iterations, scaled.passes) == (plain.iterations, plain.passes)


@pytest.mark.parametrize("measured", [False, True])
def test_a_call_frees_its_runs_without_waiting_for_the_garbage_collector(measured):
    matrices = []

    def noting(task):
        matrices.append(weakref.ref(task.matrix))
        return registry.solvers.get("cgls")(task)

    A, b, x = system()
    goal = {"x_true": x, "rse": 1e-8} if measured else {}
    gc.disable()
    try:
        assert iskrylov.solve(A, b, method=noting, **goal).converged
        assert matrices and not any(matrix() for matrix in matrices)
    finally:
        gc.enable()
