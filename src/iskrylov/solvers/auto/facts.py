"""What a plan is made from."""

from typing import Any

from iskrylov import Task
from iskrylov.solvers.auto.dominant import is_dominant
from iskrylov.solvers.auto.factorizations import undamped
from iskrylov.solvers.auto.plan import TALL, WINDOW_PAYS, Facts
from iskrylov.solvers.direct import qr_is_affordable
from iskrylov.solvers.sparse_cholesky.factor import SparseGram
from iskrylov.toolkit import Matrix

_FEW_PRODUCTS, _SMALL_GRAM = 50, 1e5
_CACHED_AS = {"sample": "sample", "normal-equations": "cholesky", "sketch-precondition": "embedding", "qr": "qr"}


def is_small(matrix: Matrix) -> bool:
    """Whether QR costs about as little as anything else."""
    return matrix.small and matrix.has_adjoint and matrix.dense_passes <= _FEW_PRODUCTS


def facts_of(task: Task) -> Facts:
    """From the shape, and from what the matrix's cache holds by now. It makes at most a pass or two."""
    matrix, A, consistent = task.matrix, undamped(task.matrix), task.objective.consistent
    (m, n), cache = A.shape, matrix.cache
    known = m, n, A.entries, A.storage, A.sparse, A.dtype.kind == "c", (small := is_small(matrix))
    asked = consistent, A is not matrix, not task.own_tolerance, task.solves
    if small:
        return Facts(*known, *asked)
    found: dict[str, Any] = {"factored": {method for method, key in _CACHED_AS.items() if key in cache}}
    grams = [cache["cholesky"]] if "cholesky" in cache else []
    if A.sparse and m >= TALL * n and n * n <= max(A.entries, _SMALL_GRAM) and not grams:  # It is as good as dense.
        found["products"] = A.entries**2 / m
    elif A.sparse:
        gram = SparseGram.of(matrix)
        found |= {"products": gram.products, "dense_lines": len(gram.dense), "refused": gram.refused}
        found["factor"] = gram.ordering and (gram.ordering.flops, gram.ordering.entries)
        if gram.factored:
            found["factored"].add("sparse-cholesky")
            grams.append(gram)
    found["dominant"] = A is matrix and is_dominant(A)
    found["regular"] = A.sparse and _is_regular(A)
    if A.surveyed and not (consistent and A.sparse and (m < 2 * n or n <= WINDOW_PAYS)):
        found["imbalances"] = matrix.balance.imbalances
    ill_conditioned = any(gram.faithful is False for gram in grams)
    return Facts(*known, *asked, has_qr=qr_is_affordable(matrix), ill_conditioned=ill_conditioned, **found)


def _is_regular(A: Matrix) -> bool:
    """Its rows have one length. Sweeps end a tall system in a few passes, so there the columns must be alike too."""
    m, n = A.shape
    if A.entries % m or m < TALL * n:
        return A.entries % m == 0
    return A.entries % n == 0 and (columns := A.squared_norms()[1]).min() == columns.max()
