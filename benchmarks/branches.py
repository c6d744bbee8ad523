"""Sending `auto` down one branch, however small the system."""

from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any
from unittest import mock

import numpy as np

from iskrylov.solvers.auto import follow, general
from iskrylov.solvers.auto.facts import Facts, Kind
from iskrylov.solvers.auto.plan import plan
from iskrylov.solvers.auto.stage import Stage
from iskrylov.solvers.auto.table import FACTORIZATIONS, ITERATIONS

BRANCHES = {
    "lsqr-compiled": lambda facts: True,
    "cgmn": lambda facts: facts.sparse and not facts.damped and (facts.consistent or facts.m < facts.n),
    "scaled rows": lambda facts: not facts.damped and (facts.consistent or facts.m < facts.n),
    "scaled columns": lambda facts: facts.m >= facts.n or facts.damped,
    "is-krylov": lambda facts: facts.consistent and facts.storage != "operator",
    "tiny qr": lambda facts: facts.in_memory,
    "sample": lambda facts: facts.consistent and not facts.sparse and facts.storage != "operator" and facts.m > facts.n,
    "laplacian": lambda facts: facts.incidence,
    "normal-equations": lambda facts: facts.storage == "memory",
    "sparse-cholesky": lambda facts: facts.sparse,
    "sketch-precondition": lambda facts: facts.storage == "memory",
    "qr": lambda facts: True,
    "sgmres": lambda facts: facts.dominant,
    "cgls": lambda facts: facts.sparse and not facts.damped,
    "cg": lambda facts: True,
    "pivoted-cholesky-cg": lambda facts: facts.in_memory and not facts.sparse,
    "amg-cg": lambda facts: facts.sparse,
    "cholesky": lambda facts: True,
    "qr of a definite A": lambda facts: True,
    "is-krylov with a prox": lambda facts: True,
    "qr with a prox": lambda facts: True,
    "projected-lbfgs": lambda facts: not facts.ill_conditioned,
    "active-set": lambda facts: not facts.ill_conditioned,
    "qr within bounds": lambda facts: True,
}
"""Each, with the systems of its kind on which a plan could name it."""
_BUDGET = 300
_FAR_AHEAD = 3


def kind_of(branch: str) -> Kind:
    """The kind of objective that it is for."""
    return _table_of(branch)[branch].kind


def could_run(branch: str, facts: Facts) -> bool:
    return kind_of(branch) is facts.kind and BRANCHES[branch](facts)


def suited(A: np.ndarray, branch: str | None) -> np.ndarray:
    """A itself; or for a branch that needs one, a diagonally dominant or an incidence matrix that is made from it."""
    if branch == "laplacian":
        return _incidence(A) if A.shape[0] >= A.shape[1] else _incidence(A.T).T
    if branch != "sgmres":
        return A
    return A + np.diag(1.01 * abs(A).sum(axis=1) + abs(A.diagonal()) + abs(A).max())


def _incidence(A: np.ndarray) -> np.ndarray:
    """Each row becomes an edge between its two largest entries, or grounds a node if the largest is far ahead."""
    edges = np.zeros_like(A)
    for row, edge in zip(A, edges, strict=True):
        first, *others = np.argsort(-abs(row))
        edge[first] = row[first]
        if others and abs(row[first]) < _FAR_AHEAD * abs(row[others[0]]):
            edge[others[0]] = -row[first]
    return edges


def as_if_large() -> AbstractContextManager[Any]:
    """Close the short cut that small systems take to a factorization."""
    return mock.patch("iskrylov.matrices.base._SMALL_FLOPS", 0)


@contextmanager
def forced(branch: str, budget: float = _BUDGET) -> Iterator[list[str]]:
    """Put this method at the head of each plan that could have it. The list receives it whenever it runs."""
    table = _table_of(branch)
    row = table[branch]
    reached = []

    def noted_run(task: Any, stage: Stage) -> Any:
        reached.append(branch)
        return row.run(task, stage)

    def headed(facts: Facts, dropped: Collection[str] = ()) -> list[Stage]:
        if not could_run(branch, facts):
            return plan(facts, dropped)
        return [Stage(branch, budget), *plan(facts, dropped)]

    with (
        as_if_large(),
        planned_by(headed),
        mock.patch.dict(table, {branch: row._replace(run=noted_run)}),
        # Otherwise a small matrix would always be a band, be its own coarsest level, and never pass for a graph.
        mock.patch("iskrylov.cholesky.banded._MOST_PLACES_PER_ENTRY", 0),
        mock.patch("iskrylov.solvers.multigrid.hierarchy._MOST_COARSEST_ROWS", 2),
        mock.patch("iskrylov.solvers.auto.survey._LEAST_ENTRIES_OF_A_GRAPH", 0),
    ):
        yield reached


@contextmanager
def planned_by(planner: Callable[..., list[Stage]]) -> Iterator[None]:
    """Have `auto` use this in place of its own `plan`."""
    with mock.patch.object(follow, "plan", planner), mock.patch.object(general, "plan", planner):
        yield


def _table_of(branch: str) -> dict[str, Any]:
    return ITERATIONS if branch in ITERATIONS else FACTORIZATIONS
