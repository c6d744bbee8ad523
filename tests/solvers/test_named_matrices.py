"""The guarantees on real matrices. `python -m benchmarks stability` is the full form of the second test."""

import math

import numpy as np
import pytest

import iskrylov
from benchmarks.common import named
from tests.support import NAMED, error

pytestmark = pytest.mark.needs_data


@pytest.mark.parametrize("name", NAMED)
def test_solve_and_lstsq_agree_with_numpy(name):
    problem, rng = named(name), np.random.default_rng(0)
    A, (m, n) = problem.A, problem.A.shape
    sides = [A @ rng.standard_normal(n), rng.standard_normal(m), *([problem.b] if name == "well1033" else [])]
    truths = np.linalg.lstsq(A.toarray(), np.transpose(sides), rcond=1e-11)[0].T
    for method in ("auto", "lsqminnorm"):
        result = iskrylov.solve(A, sides[0], method=method, rtol=1e-12, rng=0)
        assert result.converged and error(result.x, truths[0]) < 1e-8, method
    for b, truth in zip(sides[1:], truths[1:], strict=True):
        result = iskrylov.lstsq(A, b, rtol=1e-12, rng=0)
        assert result.converged and error(result.x, truth) < 1e-7


@pytest.mark.parametrize("memory", [1, 2, 50, math.inf])
@pytest.mark.parametrize("name", ["WorldCities", "GL7d11", "D_6", "rel6", "model1"])
def test_running_past_convergence_is_safe(name, memory):
    A = named(name).A
    x = A.T @ np.random.default_rng(0).standard_normal(A.shape[0])
    result = iskrylov.solve(A, A @ x, method="is-krylov", memory=memory, rtol=0, rng=0)
    assert result.status == "stagnated" and error(result.x, x) ** 2 < 1e-20


@pytest.mark.parametrize("name", ["WorldCities", "D_6"])
def test_rcd_krylov_agrees_with_numpy(name):
    A = named(name).A
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    result = iskrylov.lstsq(A, b, method="rcd-krylov", block_size=10, rtol=1e-12, rng=0)
    assert result.converged and error(result.x, np.linalg.lstsq(A.toarray(), b, rcond=1e-11)[0]) < 1e-7


def test_table_1_is_reproduced_on_the_quicker_matrices():
    from iskrylov.harness.study import load_study

    study = load_study("table1")
    problems = [p for p in study.problems if p.published["RABK"] < 20_000 and p.label != "abtaha2"]
    results = iskrylov.run_study(
        {
            "trials": 20,
            "traces": False,
            "stop": {"rse": 1e-12},
            "problems": [{"matrix": p.label, "published": p.published} for p in problems],
            "solvers": [{"label": s.label, "name": s.plugin, **s.options} for s in study.solvers],
        }
    )
    ratios = results["iterations"].mean("trial") / results["published_iterations"]
    assert ratios.shape == (7, 3) and (abs(ratios - 1) < 0.15).all()
