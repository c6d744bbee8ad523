"""Every way to call `auto`: objective × storage × precision × preconditioner × `prepare` × branch."""

from functools import cache
from itertools import product
from typing import NamedTuple

from benchmarks.branches import BRANCHES, could_run
from iskrylov.solvers.auto.facts import Facts, Kind

AS_PLANNED = "as planned"
AS_IF_LARGE = "as if large"
"""Exact arithmetic is slow on large systems. So small ones stand in for them, with the short cuts to QR closed."""

KINDS = {
    "nearest": Kind.GENERAL,
    "least-squares": Kind.GENERAL,
    "damped": Kind.GENERAL,
    "positive-definite": Kind.DEFINITE,
    "sparse": Kind.PROXIMAL,
    "own prox": Kind.PROXIMAL,
    "bounded": Kind.PROXIMAL,
    "bounded sparse": Kind.PROXIMAL,
    "bounded least squares": Kind.BOUNDED,
    "bounded damped": Kind.BOUNDED,
}
STORAGES = ["dense", "sparse", "operator", "blocks", "disk"]
PRECISIONS = ["float64", "complex128", "float32", "complex64"]

_KIND_OF_STORAGE = {"dense": "memory", "sparse": "memory", "operator": "operator", "blocks": "operator", "disk": "disk"}
_LEFT = ["diagonal left", "dense left"]
_RIGHT = ["diagonal right", "dense right"]
_PRECONDITIONERS_TAKEN = {
    "nearest": _LEFT + _RIGHT,
    "least-squares": _RIGHT,
    "damped": _RIGHT,
    "positive-definite": _LEFT,
}
_ONE_SHAPE_OF_EACH_SORT = [(2, 1), (1, 1), (1, 2)]


class Cell(NamedTuple):
    """`branch` is the stage that `auto` is made to try first."""

    objective: str = "nearest"
    storage: str = "dense"
    precision: str = "float64"
    preconditioner: str = "none"
    prepared: bool = False
    branch: str = AS_PLANNED

    @property
    def is_forced(self) -> bool:
        return self.branch in BRANCHES

    @property
    def has_bounds(self) -> bool:
        return self.objective.startswith("bounded")

    @property
    def is_damped(self) -> bool:
        return self.objective in ("damped", "bounded damped")

    @property
    def is_least_squares(self) -> bool:
        return self.is_damped or self.objective in ("least-squares", "bounded least squares")

    @property
    def is_operator(self) -> bool:
        return self.storage in ("operator", "blocks")

    def takes_shape(self, m: int, n: int) -> bool:
        if m != n and (self.objective == "positive-definite" or self.branch == "sgmres"):
            return False
        if not self.is_forced:
            return True
        facts = Facts(
            m,
            n,
            entries=m * n,
            storage=_KIND_OF_STORAGE[self.storage],
            sparse=self.storage == "sparse",
            consistent=not self.is_least_squares,
            damped=self.is_damped,
            dominant=self.storage == "sparse" and not self.is_damped,
            incidence=self.storage == "sparse",
            kind=KINDS[self.objective],
        )
        return could_run(self.branch, facts)


@cache
def all_cells() -> list[Cell]:
    """Those that the product takes. The others are refused with a message, or name a stage that is never planned."""
    branches = [AS_PLANNED, AS_IF_LARGE, *BRANCHES]
    cells = []
    for objective in KINDS:
        preconditioners = ["none", *_PRECONDITIONERS_TAKEN.get(objective, [])]
        for choices in product(STORAGES, PRECISIONS, preconditioners, [False, True], branches):
            cell = Cell(objective, *choices)
            if _is_possible(cell):
                cells.append(cell)
    return cells


def _is_possible(cell: Cell) -> bool:
    if (cell.objective == "own prox" or cell.has_bounds) and cell.precision.startswith("complex"):
        return False
    if cell.is_forced and _has_one_iteration(cell):
        return False
    return any(cell.takes_shape(m, n) for m, n in _ONE_SHAPE_OF_EACH_SORT)


def _has_one_iteration(cell: Cell) -> bool:
    """Whether the preconditioner leaves `auto` no choice of the method that starts."""
    if cell.preconditioner == "none":
        return False
    if cell.objective == "positive-definite":
        return True
    return cell.preconditioner.startswith("dense") or cell.is_operator
