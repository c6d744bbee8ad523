"""Finding the facts that a plan is made from: from the shape, and from what the matrix's cache holds by now."""

import math
from typing import Any

from iskrylov import Task
from iskrylov.cholesky.banded import Band, is_narrow, size_of_band
from iskrylov.cholesky.sparse_factor import SparseCholesky
from iskrylov.cholesky.sparse_gram import SparseGram
from iskrylov.solvers.auto.facts import TALL, Facts, Kind, gram_entries
from iskrylov.solvers.auto.rounding import has_columns_lost_in_single
from iskrylov.solvers.auto.stage import undamped
from iskrylov.solvers.auto.stages.sgmres import is_dominant
from iskrylov.solvers.auto.stages.sweeps import WINDOW_PAYS_UP_TO
from iskrylov.solvers.damping import is_light
from iskrylov.solvers.definite.cholesky import sparse_cholesky_of
from iskrylov.solvers.definite.structure import structure_of
from iskrylov.solvers.direct import qr_is_affordable
from iskrylov.solvers.multigrid.laplacian import is_incidence
from iskrylov.toolkit import DampedMatrix, Matrix

_FEW_PRODUCTS = 50
_LEAST_ENTRIES_OF_A_GRAPH = 1e4
_ENTRIES_OF_A_SMALL_GRAM = 1e5
_CACHED_AS = {"sample": "sample", "normal-equations": "cholesky", "sketch-precondition": "embedding", "qr": "qr"}
_DEFINITE_STAGE_OF = {"definite factor": "cholesky", "written out": "cholesky", "multigrid": "amg-cg"}


def is_small(matrix: Matrix) -> bool:
    """Whether QR costs about as little as anything else."""
    return matrix.small and matrix.has_adjoint and matrix.dense_passes <= _FEW_PRODUCTS


def facts_of_shape(task: Task) -> Facts:
    """Those that take no reading of A."""
    matrix = task.matrix
    A = undamped(matrix)
    return Facts(
        *A.shape,
        A.entries,
        storage=A.storage,
        sparse=A.sparse,
        is_complex=A.dtype.kind == "c",
        small=is_small(matrix),
        consistent=task.objective.consistent,
        damped=A is not matrix,
        to_rounding=not task.own_tolerance,
        solves=task.solves,
        has_qr=qr_is_affordable(matrix),
    )


def survey(task: Task) -> Facts:
    """It makes at most a pass or two."""
    matrix = task.matrix
    A = undamped(matrix)
    m, n = A.shape
    facts = facts_of_shape(task)
    if facts.small:
        return facts

    factored = {stage for stage, key in _CACHED_AS.items() if key in matrix.cache}
    grams = [matrix.cache["cholesky"]] if "cholesky" in matrix.cache else []
    found: dict[str, Any] = {}
    gram_is_dense = facts.is_tall and n * n <= max(A.entries, _ENTRIES_OF_A_SMALL_GRAM)
    if A.sparse and gram_is_dense and not grams:
        found["products"] = A.entries**2 / m
    elif A.sparse:
        gram = SparseGram.of(matrix)
        found = {"products": gram.products, "dense_lines": len(gram.dense)}
        entries = gram_entries(m, n, A.entries, gram.products)
        found |= _of_sparse_factor(gram.cholesky, min(m, n), entries, gram.own_bandwidth)
        if gram.factored:
            factored.add("sparse-cholesky")
            grams.append(gram)

    # Each edge has two entries, which make four products. On a small graph, looking would cost more than it could gain.
    may_be_a_graph = A.sparse and found["products"] <= 2 * A.entries and A.entries >= _LEAST_ENTRIES_OF_A_GRAPH
    will_sweep = facts.consistent and A.sparse and (m < 2 * n or n <= WINDOW_PAYS_UP_TO)  # Sweeps need no scaling.
    if A.surveyed and not will_sweep:
        found["imbalances"] = matrix.balance.imbalances
    return facts._replace(
        dominant=not facts.damped and is_dominant(A),
        incidence=may_be_a_graph and is_incidence(A),
        regular=A.sparse and _is_regular(A),
        factored=factored,
        ill_conditioned=any(gram.faithful is False for gram in grams),
        **found,
    )


def survey_definite(task: Task) -> Facts:
    """For a positive definite system. A small sparse one is factored densely."""
    matrix = task.matrix
    factored = {stage for key, stage in _DEFINITE_STAGE_OF.items() if key in matrix.cache}
    facts = Facts(
        *matrix.shape,
        matrix.entries,
        storage=matrix.storage,
        sparse=matrix.sparse and not matrix.small,
        solves=task.solves,
        kind=Kind.DEFINITE,
        has_qr=qr_is_affordable(matrix),
        factored=factored,
    )
    if not facts.sparse:
        return facts
    structure = structure_of(matrix.in_memory("auto"))
    return facts._replace(
        has_incomplete_factor=matrix.cache.get("incomplete cholesky") is not None,
        positive_couplings=structure.positive_couplings,
        least_condition=structure.least_condition,
        **_of_sparse_factor(sparse_cholesky_of(matrix), facts.n, matrix.entries, structure.bandwidth),
    )


def survey_proximal(task: Task) -> Facts:
    """For an objective with a prox. Scaling the columns would change it, and unscaled they defeat any iteration."""
    balance = task.matrix.balance
    has_graded_columns = task.matrix.surveyed and balance.imbalances[1] > balance.BADLY_SCALED
    return facts_of_shape(task)._replace(kind=Kind.PROXIMAL, ill_conditioned=has_graded_columns)


def survey_bounded(task: Task) -> Facts:
    """For least squares with bounds. Only QR can be trusted to take a badly scaled A to rounding.

    The same goes for a light damping, since bounds lead an iteration into the null space of A.
    """
    facts = facts_of_shape(task)
    matrix = task.matrix
    needs_qr = False
    if facts.to_rounding and facts.has_qr:
        is_graded = undamped(matrix).balance.badly_scaled or has_columns_lost_in_single(matrix)
        needs_qr = is_graded or (isinstance(matrix, DampedMatrix) and is_light(matrix))
    return facts._replace(kind=Kind.BOUNDED, ill_conditioned=needs_qr)


def _of_sparse_factor(cholesky: SparseCholesky, rows: int, entries: float, own_bandwidth: int) -> dict[str, Any]:
    """A matrix that is a narrow band as it stands has a factor whose size is known from the start."""
    is_formed = cholesky.bandwidth is not None
    found: dict[str, Any] = {
        "bandwidth": cholesky.bandwidth if is_formed else own_bandwidth,
        "is_formed": is_formed,
    }
    if cholesky.ordering:
        found["factor"] = cholesky.ordering.size
        found["is_banded"] = isinstance(cholesky.ordering, Band)
    elif not is_formed and is_narrow(own_bandwidth, rows, entries):
        found["factor"] = size_of_band(own_bandwidth, rows)
        found["is_banded"] = True
    elif cholesky.flops_exceed < math.inf:
        found["flops_exceed"] = cholesky.flops_exceed
    return found


def _is_regular(A: Matrix) -> bool:
    """Its rows have one length. Sweeps end a tall system in a few passes, so there the columns must be alike too."""
    m, n = A.shape
    if A.entries % m:
        return False
    if m < TALL * n:
        return True
    if A.entries % n:
        return False
    columns2 = A.squared_norms()[1]
    return bool(columns2.min() == columns2.max())
