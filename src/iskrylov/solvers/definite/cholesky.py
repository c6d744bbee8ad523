"""Cholesky's factorization of A itself, dense or sparse."""

import math
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.objectives.positive_definite import INDEFINITE
from iskrylov.solvers.definite.cg import Operator, conjugate_gradients, definite, unit_diagonal
from iskrylov.solvers.sparse_cholesky.ldl import Ldl, NotDefinite
from iskrylov.solvers.sparse_cholesky.ordering import Ordering, minimum_degree
from iskrylov.toolkit import Remark, Steps, StoredMatrix, interruptible, require_memory

_SHIFT, _WORTH_A_THREAD = 100.0, 10**6


@definite
def cholesky(task: Task) -> Steps:
    """Dense or sparse. If A is singular, its diagonal is raised a little, and CG makes up the difference."""
    matrix = task.matrix.in_memory("cholesky")

    def steps() -> Steps:
        if (inverse := matrix.cache.once("definite factor", lambda: _inverse(matrix))) is None:
            yield Remark(failure=INDEFINITE)
            return
        x = task.x0 + inverse(task.residual(task.x0)).astype(matrix.dtype)
        yield Step(x, idle=True)
        yield from conjugate_gradients(task.replace(x0=x), inverse)

    return steps()


class Pattern:
    """A sparse A's ordering, as far as it has been looked for. The factor's flops are known to exceed `refused`."""

    def __init__(self) -> None:
        self.ordering: Ordering | None = None
        self.refused = 0.0
        self.G: Any = None

    @classmethod
    def of(cls, matrix: StoredMatrix, most_flops: float = 0.0) -> "Pattern":
        """From the matrix's cache, having ordered it unless its factor would cost more than this."""
        with matrix.cache.lock:
            self = matrix.cache.once("definite pattern", cls)
            if self.ordering is None and most_flops > self.refused:
                G = _symmetric(matrix)
                self.ordering = _patiently(matrix, lambda: minimum_degree(G.indptr, G.indices, most_flops))
                self.refused, self.G = most_flops, G if self.ordering else None
            return self


def _inverse(matrix: StoredMatrix) -> Operator | None:
    """None if A is indefinite."""
    diagonal = unit_diagonal(matrix) ** -2
    for shift in 0.0, _SHIFT * math.sqrt(len(diagonal)) * matrix.entry_eps:
        try:
            return (_sparse if matrix.sparse and not matrix.small else _dense)(matrix, shift * diagonal)
        except NotDefinite:
            continue
    return None


def _dense(matrix: StoredMatrix, shift: np.ndarray) -> Operator:
    from scipy.linalg import get_blas_funcs, get_lapack_funcs

    require_memory(len(shift) ** 2 * matrix.dtype.itemsize, "a Cholesky factor")
    G = matrix.dense().conj().T.copy("F")
    G[np.diag_indices_from(G)] += shift
    factor, failed = get_lapack_funcs("potrf", dtype=G.dtype)(G, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise NotDefinite
    substitute = get_blas_funcs("trsv", dtype=G.dtype)
    return lambda r: substitute(factor, substitute(factor, r, lower=True), lower=True, trans=2)


def _sparse(matrix: StoredMatrix, shift: np.ndarray) -> Operator:
    pattern: Any = Pattern.of(matrix, math.inf)
    G = pattern.G.copy()
    G.setdiag(matrix.diagonal() + shift)
    return Ldl((G.indptr, G.indices, G.data), pattern.ordering).solve


def _symmetric(matrix: StoredMatrix) -> Any:
    """In double precision, with a full diagonal and a pattern that is exactly symmetric."""
    from scipy.sparse import diags_array

    require_memory(64 * matrix.entries, "ordering A")
    A = matrix.public.astype(np.promote_types(matrix.dtype, float), copy=False)
    return ((A + A.conj().T) / 2 + diags_array(abs(matrix.diagonal()) * 2 + 1)).tocsr()


def _patiently(matrix: StoredMatrix, work: Any) -> Any:
    return interruptible(work) if matrix.entries > _WORTH_A_THREAD else work()
