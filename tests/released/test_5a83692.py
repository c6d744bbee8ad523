"""Programs written for that release. Its folder holds the Python of its manual and its example plugin, unchanged."""

import importlib
from pathlib import Path

import numpy as np
import pytest

import iskrylov
from iskrylov import toolkit
from tests.support import error, system, wide
from tests.test_docs import blocks, run_session

FOLDER = Path(__file__).parent / "5a83692"
PAGES, SLOW = sorted(FOLDER.glob("*.examples")), ("testing", "inputs", "studies", "rivals")


@pytest.mark.parametrize(
    "page", wide(PAGES, [page for page in PAGES if page.stem not in SLOW]), ids=lambda page: page.stem
)
def test_its_manual_runs(page, tmp_path, monkeypatch, register):
    monkeypatch.chdir(tmp_path)
    for source in blocks(page, "python"):
        exec(source, {})
    assert run_session("\n".join(blocks(page, "pycon")), page.name).failed == 0


def test_its_example_plugin_runs(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    problem, rule, sketch, solver = (
        importlib.import_module(f"iskrylov_example.{name}") for name in ("problem", "rule", "sketch", "solver")
    )
    A = problem.chebyshev(np.random.default_rng(0), degree=5).A
    ways = [{"method": "is-krylov", "sketch": one} for one in (rule.two_choices, sketch.ShuffledBlocks(7))]
    for how in (*ways, {"method": solver.relaxed_motzkin}):
        assert error(iskrylov.solve(A, A @ np.ones(6), rng=0, **how).x, np.ones(6)) < 1e-6


def lsqr(task):
    task.finds_inconsistency = True
    run = toolkit.LsqrRun(task.matrix, task.b, task.x0, None if task.slope is None else toolkit.norm(task.b))
    while True:
        yield run.advance(pace=task.pace._replace(rows=min(task.pace.rows, toolkit.Pace().rows)))


def test_what_a_solver_writes_to_its_task_reaches_the_result():
    def inner(task):
        task.method, task.full_rank = "inner", True
        task.stages.append("second")
        return lsqr(task)

    def outer(task):
        task.stages = ["first", "first"]
        task.charged += 1000
        task.anything_else = task.sides, task.damped, task.own_tolerance, task.maxiter
        found = yield from task.delegate(inner, task.matrix, task.b, lambda y: y, rtol=1e-10)
        task.options["full rank"] = found.full_rank
        yield iskrylov.Step(found.x, idle=True)

    A, b, x = system()
    result = iskrylov.solve(A, b, method=outer)
    assert result.converged and error(result.x, x) < 1e-8 and result.passes > 1000 and not result.refereed
    assert (result.method, result.stages, result.options) == (
        "inner",
        ("first", "first", "second"),
        {"full rank": True},
    )


@pytest.mark.parametrize("call", [iskrylov.solve, iskrylov.lstsq])
def test_a_solver_may_lower_its_tolerance_but_not_raise_it(call):
    def changing(task, *, factor):
        task.tolerance, task.slope = factor * task.tolerance, task.slope and factor * task.slope
        return lsqr(task)

    A, b, _ = system(200, 100)
    b = b + (call is iskrylov.lstsq)
    lower, same, higher = (call(A, b, method=changing, factor=factor, rtol=1e-4) for factor in (1e-6, 1, 1e3))
    assert lower.converged and higher.converged and lower.iterations > 1.5 * same.iterations
    assert higher.iterations == same.iterations


def test_a_solver_may_call_itself_robust_or_unguarded():
    def still(task, *, name, value):
        setattr(task, name, value)
        while True:
            yield task.x0 + 1

    A, b, _ = system()
    assert iskrylov.solve(A, b + 1, method=still, name="guarded", value=True).status == "inconsistent"
    for name, value in (("robust", True), ("guarded", False)):
        assert (iskrylov.solve(A, b + 1, method=still, name=name, value=value, maxiter=500).x == 1).all()


def test_a_solver_may_solve_all_the_columns_at_once():
    def together(task):
        if "X" not in task.matrix.kept:
            task.matrix.kept["X"] = np.linalg.pinv(task.A) @ task.sides
            task.foresee(task.matrix.kept["X"])
        return task.matrix.kept["X"][:, -task.sides.shape[1]]

    A, b, x = system()
    assert error(iskrylov.solve(A, np.c_[b, 2 * b], method=together).x, np.c_[x, 2 * x]) < 1e-12


def test_the_toolkit_keeps_its_names():
    names = """FLAT FamilyRun LsqrRun Matrix OperatorMatrix Orthogonal Outcome Pace Plan RowSketch RowStream Steps
    StoredMatrix add_row as_matrix checked_draw checked_memory describe_sketch dot_row even_bounds explicit flag gram
    interruptible kernel make_sketch norm one_of powers_of_two project_row project_rows real_number require_memory
    whole_number"""
    assert set(names.split()) <= set(toolkit.__all__)
    balance = toolkit.as_matrix(np.diag([1, 1e-6])).balance
    assert (balance.even, balance.wild, balance.WILD) == (False, True, 300)
