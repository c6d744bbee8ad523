"""Cholesky's factorization of A itself, dense or sparse."""

import math

import numpy as np

from iskrylov import Step, Task
from iskrylov.cholesky.ldl import Hermitian, NotDefinite
from iskrylov.cholesky.sparse_factor import SparseCholesky
from iskrylov.objectives.positive_definite import INDEFINITE
from iskrylov.solvers.definite.cg import Operator, conjugate_gradients, definite, unit_diagonal
from iskrylov.toolkit import Matrix, Steps, StoredMatrix, notes, require_memory

_SHIFT_IN_ROUNDINGS = 100.0
_ENTRIES_WORTH_A_THREAD = 10**6
_BYTES_PER_ENTRY_TO_ORDER = 64


@definite
def cholesky(task: Task) -> Steps:
    """Dense or sparse. If A is singular, its diagonal is raised a little, and CG makes up the difference.

    For a positive definite A, it factors A = LLᴴ and substitutes. Any further iterations are CG with that factor as its
    preconditioner. A sparse A is first put in minimum-degree order.

    Cost:
        n³/3 flops if A is dense. If it is sparse, about the sum of the squared lengths of L's columns.

    Reference:
        Golub and Van Loan, "Matrix Computations", section 4.2; Amestoy, Davis and Duff (1996) for the ordering.
    """
    matrix = task.matrix.in_memory("cholesky")

    def steps() -> Steps:
        inverse = matrix.cache.once("definite factor", lambda: _inverse(matrix))
        if inverse is None:
            yield notes.Failure(INDEFINITE)
            return
        x = task.x0 + inverse(task.residual(task.x0)).astype(matrix.dtype)
        yield Step(x, idle=True)
        yield from conjugate_gradients(task.replace(x0=x), inverse)

    return steps()


def sparse_cholesky_of(matrix: Matrix) -> SparseCholesky:
    """From the matrix's cache, as far as it has got."""
    is_large = matrix.entries > _ENTRIES_WORTH_A_THREAD
    return matrix.cache.once("definite sparse cholesky", lambda: SparseCholesky(is_large))


def order(matrix: StoredMatrix, most_flops: float) -> None:
    """Order a sparse A, unless its factor would cost more than this."""
    with matrix.cache.lock:
        sparse_cholesky_of(matrix).order(lambda: _symmetric(matrix), most_flops)


def _inverse(matrix: StoredMatrix) -> Operator | None:
    """None if A is indefinite."""
    stays_sparse = matrix.sparse and not matrix.small
    factor = _sparse if stays_sparse else _dense
    diagonal = unit_diagonal(matrix) ** -2
    for shift in (0.0, _SHIFT_IN_ROUNDINGS * math.sqrt(len(diagonal)) * matrix.entry_eps):
        try:
            return factor(matrix, shift * diagonal)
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
    return sparse_cholesky_of(matrix).factor(lambda: _symmetric(matrix), matrix.diagonal() + shift).solve


def _symmetric(matrix: StoredMatrix) -> Hermitian:
    """In double precision, with a pattern that is exactly symmetric. Its diagonal only holds the places."""
    from scipy.sparse import diags_array

    require_memory(_BYTES_PER_ENTRY_TO_ORDER * matrix.entries, "ordering A")
    A = matrix.public.astype(np.promote_types(matrix.dtype, float), copy=False)
    never_cancels = diags_array(abs(matrix.diagonal()) * 2 + 1)
    G = ((A + A.conj().T) / 2 + never_cancels).tocsr()
    return Hermitian(G.indptr, G.indices, G.data)
