import numpy as np
import pytest

import iskrylov
from iskrylov import registry
from iskrylov.verify.check import check
from tests.support import SKETCHES

UNSEEDED = np.random.default_rng(0)


def dense(task):
    return task.A @ np.eye(len(task.x0))


def exact(task):
    return task.x0 + np.linalg.pinv(dense(task), 1e-10) @ (task.b - task.A @ task.x0)


def forgets_the_start(task):
    return np.linalg.pinv(dense(task), 1e-10) @ task.b


def needs_full_rank(task):
    return np.linalg.solve(dense(task).T @ dense(task), task.A.T @ task.b)


def overshoots(task):
    yield task.x0 + 3 * (exact(task) - task.x0)
    yield exact(task)


overshoots.monotone = True


def keeps_its_own_randomness(task):
    return exact(task) + 1e-13 * UNSEEDED.random(len(task.x0))


def writes_to_b(task):
    task.b[:] *= 1
    return exact(task)


class FirstRowOnly(iskrylov.Sketch):
    def draws(self, A, rng):
        while True:
            yield np.array([0])


class Unseeded(iskrylov.Sketch):
    def draws(self, A, rng):
        while True:
            yield UNSEEDED.standard_normal((A.shape[0], 1))


@pytest.mark.parametrize(
    ("kind", "plugin", "clause"),
    [
        ("solver", forgets_the_start, "right answers"),
        ("solver", needs_full_rank, "right answers"),
        ("solver", overshoots, "the error never rises"),
        ("solver", keeps_its_own_randomness, "one seed, one result"),
        ("solver", writes_to_b, "inputs untouched"),
        ("sketch", FirstRowOnly, "E[SSᵀ] is definite"),
        ("sketch", Unseeded, "one seed, one result"),
    ],
)
def test_a_wrong_plugin_fails_its_clause_on_a_small_case(register, kind, plugin, clause):
    register(kind, "wrong", plugin)
    finding = next(finding for finding in check("wrong") if finding.clause == clause)
    assert finding.outcome == "FAILED" and finding.case.A.size <= 6 and str(finding.case).startswith("A = [[")


@pytest.mark.parametrize("name", [*registry.solvers.names(), *SKETCHES])
def test_our_own_plugins_keep_the_contract(name):
    if name == "sparse-qr":
        pytest.importorskip("sparseqr")
    findings = check(name)
    assert [finding for finding in findings if finding.outcome == "FAILED"] == []
    assert sum(finding.outcome == "ok" for finding in findings) >= 3
