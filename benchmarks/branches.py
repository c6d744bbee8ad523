"""Sending `auto` down one branch, however small the system."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import numpy as np

from iskrylov.solvers.auto import follow, solver
from iskrylov.solvers.auto.facts import Facts
from iskrylov.solvers.auto.plan import plan
from iskrylov.solvers.auto.stage import Stage
from iskrylov.solvers.auto.table import FACTORIZATIONS, ITERATIONS

BRANCHES = {
    "lsqr-compiled": lambda facts: True,
    "cgmn": lambda facts: facts.sparse and not facts.damped and (facts.consistent or facts.m < facts.n),
    "scaled rows": lambda facts: not facts.damped and (facts.consistent or facts.m < facts.n),
    "scaled columns": lambda facts: facts.m >= facts.n or facts.damped,
    "is-krylov": lambda facts: facts.consistent and facts.storage != "operator",
    "sample": lambda facts: facts.consistent and not facts.sparse and facts.storage != "operator" and facts.m > facts.n,
    "normal-equations": lambda facts: facts.storage == "memory",
    "sparse-cholesky": lambda facts: facts.sparse,
    "sketch-precondition": lambda facts: facts.storage == "memory",
    "qr": lambda facts: True,
    "sgmres": lambda facts: facts.dominant,
}
"""Each, with the systems on which a plan could name it."""
_BUDGET = 300


def suited(A: np.ndarray, branch: str | None) -> np.ndarray:
    """A square A, made diagonally dominant for the branch that needs that."""
    return A + np.diag(1.01 * abs(A).sum(axis=1) + abs(A.diagonal()) + abs(A).max()) if branch == "sgmres" else A


@contextmanager
def forced(branch: str) -> Iterator[list[str]]:
    """Put this method at the head of each plan that could have it. The list receives it whenever it runs."""
    table: dict[str, Any] = ITERATIONS if branch in ITERATIONS else FACTORIZATIONS
    row = table[branch]
    reached = []

    def noted_run(task: Any, stage: Stage) -> Any:
        reached.append(branch)
        return row.run(task, stage)

    def headed(facts: Facts, dropped: Collection[str] = ()) -> list[Stage]:
        if facts.definite or not BRANCHES[branch](facts):
            return plan(facts, dropped)
        return [Stage(branch, _BUDGET), *plan(facts, dropped)]

    with (
        mock.patch("iskrylov.matrices.base._SMALL_FLOPS", 0),
        planned_by(headed),
        mock.patch.dict(table, {branch: row._replace(run=noted_run)}),
    ):
        yield reached


@contextmanager
def planned_by(planner: Callable[..., list[Stage]]) -> Iterator[None]:
    """Have `auto` use this in place of its own `plan`."""
    with mock.patch.object(follow, "plan", planner), mock.patch.object(solver, "plan", planner):
        yield
