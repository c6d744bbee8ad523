"""What a plan is made from. `survey` finds these facts for a task."""

import math
from collections.abc import Collection
from enum import Enum, auto
from typing import NamedTuple

from iskrylov.cholesky.banded import is_like_a_mesh
from iskrylov.cholesky.hermitian import Size
from iskrylov.solvers.auto import rates

TALL = 8
"""A system is tall if it has this many rows for each column."""
NULL_SPACE_SOLVES = 2.5
"""Scaling the columns takes this many solves in all, to show that it has not changed which solution is nearest."""
_UNEVEN = 1.5
_UNEVEN_IF_ESTIMATED = 4.5
"""Scaling pays beyond these imbalances. An operator's norms are only estimates."""
LEAST_ROOM = 2**23
ROOM_IF_NOT_IN_MEMORY = 2**25
"""The entries that a factor or a window may always have."""

# An iteration of CG with its preconditioner, beside a pass of LSQR.
_CG_SWEEPS_OVER_A = 0.5
_CG_SWEEPS_WITH_A_FACTOR = 1.8
_CG_VECTORS = 2
_CG_CALLS = 0.625
_LSQR_CALLS_IF_NOT_IN_MEMORY = 3

_GRAM_ENTRIES_PER_ENTRY = 3
_COPIES_TO_FORM = 3
_PASSES_TO_REFINE = 10
_CALLS_TO_REFINE = 75
_CALLS_WITH_DENSE_LINES = 325


def gram_entries(m: int, n: int, entries: float, products: float) -> float:
    """A guess at those of a sparse Gram matrix, which has no more than the products that form it.

    The rows of a tall A from an application mostly repeat each other's patterns, so only n of them are counted.
    """
    distinct_entries = entries * n / m if m >= TALL * n else entries
    return min(products, min(m, n) ** 2 / 2, _GRAM_ENTRIES_PER_ENTRY * distinct_entries)


class Kind(Enum):
    """`nearest` and `least-squares` are general. `sparse` and `bounded` have a prox. BOUNDED is least squares."""

    GENERAL = auto()
    DEFINITE = auto()
    PROXIMAL = auto()
    BOUNDED = auto()


class Facts(NamedTuple):
    """What is known of A, leaving out any damping, and of the objective.

    Attributes:
        kind: Of the objective, which decides the stages that can be planned.
        to_rounding: Whether the caller has named no tolerance.
        imbalances: How far the rows differ in size, and the columns.
        dominant: Whether A is sparse, square and strictly diagonally dominant.
        regular: Whether A looks combinatorial, with a few distinct singular values, which LSQR finds at once.
        products: The multiplications in a sparse Gram matrix, but for those of its `dense_lines`.
        incidence: Whether A or Aᴴ is the incidence matrix of a graph, so that its Gram matrix is a Laplacian.
        positive_couplings: Those of a definite A, as a share of its trace. A Laplacian has none.
        has_incomplete_factor: Whether CG has been found to have that for its preconditioner, and not the diagonal.
        least_condition: A lower bound on the condition number of a definite A.
        bandwidth: That of the sparse matrix to be factored.
        is_formed: Whether that matrix has been formed, and its bandwidth has been looked at.
        factor: The size of a sparse factor, once it is ordered.
        is_banded: Whether that factor is a band.
        flops_exceed: Until then, what its flops are known to be more than.
        factored: The stages whose factors are at hand.
        ill_conditioned: Whether A has shown singular values that only a stable method can be trusted with.
    """

    m: int
    n: int
    entries: float
    storage: str = "memory"
    sparse: bool = False
    is_complex: bool = False
    small: bool = False
    consistent: bool = True
    damped: bool = False
    to_rounding: bool = False
    solves: int = 1
    kind: Kind = Kind.GENERAL
    imbalances: tuple[float, float] = (1.0, 1.0)
    has_qr: bool = True
    dominant: bool = False
    regular: bool = False
    products: float = 0.0
    dense_lines: int = 0
    incidence: bool = False
    positive_couplings: float = math.inf
    has_incomplete_factor: bool = False
    least_condition: float = 1.0
    bandwidth: float = math.inf
    is_formed: bool = False
    factor: Size | None = None
    is_banded: bool = False
    flops_exceed: float = 0.0
    factored: Collection[str] = ()
    ill_conditioned: bool = False

    @property
    def in_memory(self) -> bool:
        return self.storage == "memory"

    @property
    def is_tall(self) -> bool:
        return self.m >= TALL * self.n

    @property
    def arithmetic(self) -> int:
        """How many times as long its arithmetic takes as real arithmetic."""
        return rates.COMPLEX if self.is_complex else 1

    @property
    def room(self) -> float:
        """The entries that a dense factor may have: some tens of megabytes, or twice A if that is in memory."""
        return max(LEAST_ROOM, 2 * self.entries) if self.in_memory else ROOM_IF_NOT_IN_MEMORY

    @property
    def pass_time(self) -> float:
        """The nanoseconds of an iteration of LSQR, or of preconditioned CG for a definite system."""
        if self.kind is Kind.DEFINITE:
            sweeps = _CG_SWEEPS_WITH_A_FACTOR if self.has_incomplete_factor else _CG_SWEEPS_OVER_A
            products = sweeps * self.entries * rates.SPARSE_ENTRY_BYTES * rates.SPARSE_PASS_BYTE
            return products + rates.to_copy(_CG_VECTORS * self.n) + _CG_CALLS * rates.CALL
        if self.sparse:
            products = self.entries * rates.SPARSE_ENTRY_BYTES * rates.SPARSE_PASS_BYTE
        else:
            products = self.entries * rates.DENSE_ENTRY_BYTES * rates.DENSE_PASS_BYTE
        vectors = rates.to_copy(2 * self.m + self.n)
        calls = 0 if self.in_memory else _LSQR_CALLS_IF_NOT_IN_MEMORY
        if self.damped:
            calls += 1
        return self.arithmetic * products + vectors + calls * rates.CALL

    @property
    def like_a_mesh(self) -> bool:
        """Whether the graph of the matrix to be factored is known to be like that of a mesh."""
        return is_like_a_mesh(self.bandwidth, min(self.m, self.n))

    @property
    def entries_to_factor(self) -> float:
        """Those of a definite A; or about those of the sparse Gram matrix."""
        if self.kind is Kind.DEFINITE:
            return self.entries
        return gram_entries(self.m, self.n, self.entries, self.products)

    @property
    def time_to_form(self) -> float:
        """The sparse Gram matrix, unless that has been formed. It takes a transposed copy of A, and the products."""
        if self.kind is Kind.DEFINITE or self.is_formed:
            return 0.0
        return self.arithmetic * self.products * rates.SPARSE_FLOP + rates.to_copy_sparse(
            _COPIES_TO_FORM * self.entries
        )

    @property
    def time_to_refine(self) -> float:
        """The work that goes with a solve by the sparse Gram matrix, however small its factor is."""
        calls = _CALLS_WITH_DENSE_LINES if self.dense_lines else _CALLS_TO_REFINE
        return _PASSES_TO_REFINE * self.pass_time + calls * rates.CALL

    @property
    def has_uneven_rows(self) -> bool:
        return self.imbalances[0] > self._uneven

    @property
    def has_uneven_columns(self) -> bool:
        return self.imbalances[1] > self._uneven

    @property
    def columns_matter_most(self) -> bool:
        """Whether scaling the columns gains more than any method on the rows, for all that it costs."""
        rows, columns = self.imbalances
        return self.sparse and self.m >= 2 * self.n and columns > NULL_SPACE_SOLVES * _UNEVEN * rows

    @property
    def favours_rows(self) -> bool:
        """Whether to use a method that weights the rows. That changes no solution of Ax = b; a wide one has many."""
        if self.damped or self.columns_matter_most:
            return False
        return self.consistent or (self.has_uneven_rows and self.m < self.n)

    @property
    def favours_sweeps(self) -> bool:
        """Sweeps cannot undo the columns that all rows share, which LSQR finds in a few iterations."""
        return self.favours_rows and self.sparse and not (self.dense_lines and self.m <= self.n)

    @property
    def _uneven(self) -> float:
        return _UNEVEN_IF_ESTIMATED if self.storage == "operator" else _UNEVEN
