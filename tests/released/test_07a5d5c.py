"""Programs written for that release. Its folder holds the examples of its manual and its example plugins, unchanged."""

import importlib
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import iskrylov
from iskrylov import toolkit
from tests.support import error, system, wide
from tests.test_docs import run_examples

FOLDER = Path(__file__).parent / "07a5d5c"
PAGES = sorted(FOLDER.glob("*.examples"))
QUICK = [page for page in PAGES if page.stem in ("solving", "objectives", "toolkit", "methods")]


@pytest.mark.parametrize("page", wide(PAGES, QUICK), ids=lambda page: page.stem)
def test_its_manual_runs(page, tmp_path, monkeypatch, register):
    if example := {"readme": "greedy", "paper": "paper"}.get(page.stem):
        shutil.copytree(FOLDER / "examples" / example, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    run_examples(page, tmp_path)


@pytest.mark.full
@pytest.mark.parametrize("name", ["own.toml", "greedy/study.toml"])
def test_its_example_studies_run(name, reports_without_figures):
    statuses = iskrylov.run_study(FOLDER / "examples" / name)["status"]
    assert (statuses == "converged").any()
    assert statuses.isin(["converged", "skipped"]).all()


def test_its_example_plugin_runs(monkeypatch):
    for loaded in [name for name in sys.modules if name.startswith("iskrylov_example")]:
        monkeypatch.delitem(sys.modules, loaded)
    monkeypatch.syspath_prepend(FOLDER / "examples/plugin")
    problem, rule, sketch, solver = (
        importlib.import_module(f"iskrylov_example.{name}") for name in ("problem", "rule", "sketch", "solver")
    )
    assert FOLDER in Path(solver.__file__).parents
    A = problem.chebyshev(np.random.default_rng(0), degree=5).A
    ways = [{"method": "is-krylov", "sketch": one} for one in (rule.two_choices, sketch.ShuffledBlocks(7))]
    for how in (*ways, {"method": solver.relaxed_motzkin}):
        assert error(iskrylov.solve(A, A @ np.ones(6), rng=0, **how).x, np.ones(6)) < 1e-6


def test_each_field_of_a_remark_still_has_its_effect():
    Remark = toolkit.Remark

    def remarking(task):
        def steps():
            yield Remark(passes=100, off_clock=1e6, full_rank=True)
            yield Remark(failure="it gave up")

        return Remark(0, "first", "inner", {"size": 3}).then(steps())

    A, b, _ = system()
    result = iskrylov.solve(A, b, method=remarking)
    assert (result.stages, result.method, result.options) == (("first",), "inner", {"size": 3})
    assert result.message.startswith("it gave up") and result.passes == 100 and result.seconds < 0
    assert iskrylov.solve(A, 0 * b, method=remarking).options == {"size": 3}

    def still(task, **remark):
        yield Remark(**remark)
        while True:
            yield task.x0 + 1

    assert iskrylov.solve(A, b + 1, method=still).status == "inconsistent"
    for remark in ({"robust": True}, {"guarded": False}):
        assert (iskrylov.solve(A, b + 1, method=still, maxiter=500, **remark).x == 1).all()

    def halving(task, *, aim):
        x = np.linalg.lstsq(task.A, task.b)[0]
        steps = (iskrylov.Step(x * (1 - 0.5**k), idle=True) for k in range(1, 60))
        return Remark(aim=aim).then(steps)

    assert [iskrylov.solve(A, b, method=halving, rtol=1e-2, aim=aim).iterations for aim in (None, 1e-3)] == [7, 10]

    def all_at_once(task):
        first, *later = (iskrylov.Step(x, idle=True) for x in (np.linalg.pinv(task.A) @ task.right_hand_sides).T)
        yield from (Remark(later_columns=later), first)

    assert iskrylov.solve(A, np.c_[b, 2 * b, 3 * b], method=all_at_once).converged


def test_a_linear_objective_may_still_extend_the_check():
    class Careful(toolkit.LinearObjective):
        consistent = True

        def check(self, x, problem, goal, aim, optimal=False):
            check = super().check(x, problem, goal, aim, optimal)
            if check.residual > 1e-12 * problem.b_norm:
                check.enough = check.met = False
            return check

    def halving(task):
        x = np.linalg.lstsq(task.A, task.b)[0]
        return (iskrylov.Step(x * (1 - 0.5**k), idle=True) for k in range(1, 60))

    halving.objectives = [Careful]
    A, b, _ = system()
    assert iskrylov.solve(A, b, method=halving, objective=Careful(), rtol=1e-2).iterations == 40


def test_the_toolkit_keeps_its_names():
    names = """Check DampedMatrix EnergyNorm Geometry LinearObjective Preconditioner Remark Shrinkage Trend YieldAt
    shifted traits"""
    assert set(names.split()) <= set(toolkit.__all__)
