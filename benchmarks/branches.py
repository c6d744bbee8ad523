"""Sending `auto` down one branch, however small the system."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from unittest import mock

import numpy as np

from iskrylov.solvers import auto
from iskrylov.solvers.auto.plan import Facts, Stage, plan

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
    reached, method = [], auto.METHODS[branch]

    def headed(facts: Facts, dropped: Collection[str] = ()) -> list[Stage]:
        return [Stage(branch, _BUDGET)] * BRANCHES[branch](facts) + plan(facts, dropped)

    with (
        mock.patch("iskrylov.matrices.base._SMALL_FLOPS", 0),
        mock.patch.object(auto, "plan", headed),
        mock.patch.dict(auto.METHODS, {branch: lambda *given: reached.append(branch) or method(*given)}),
    ):
        yield reached
