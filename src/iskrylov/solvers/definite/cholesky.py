"""Cholesky's factorization of A itself, dense or sparse."""

import math

import numpy as np

from iskrylov import Step, Task
from iskrylov.cholesky.hermitian import Diagonal, Hermitian, NotDefinite
from iskrylov.cholesky.sparse_factor import SparseCholesky
from iskrylov.objectives.positive_definite import INDEFINITE
from iskrylov.solvers.definite.cg import Factor, definite, unit_diagonal, with_factor
from iskrylov.toolkit import FlopCounter, Matrix, Steps, StoredMatrix, notes, require_memory

_SHIFT_IN_ROUNDINGS = 100.0
_ROUNDINGS_PER_ROW_IN_A_PIVOT = 10.0
"""The pivot that belongs to a null vector collects the rounding of every row that the vector has an entry in."""
_ENTRIES_WORTH_A_THREAD = 10**6
_BYTES_PER_ENTRY_TO_ORDER = 64


@definite
def cholesky(task: Task) -> Steps:
    """Dense or sparse. If A is singular, its diagonal is raised a little, and CG makes up the difference.

    For a positive definite A, it factors A = LLᴴ and substitutes. Any further iterations are CG with that factor as its
    preconditioner. A sparse A is factored as a band if it has a narrow one, and otherwise in dense blocks, after
    minimum degree or nested dissection.

    Cost:
        n³/3 flops if A is dense. If it is sparse, about the sum of the squared lengths of L's columns.

    Reference:
        Golub and Van Loan, "Matrix Computations", section 4.2; Amestoy, Davis and Duff (1996) for the ordering;
        Ng and Peyton (1993) for the blocks.
    """
    matrix = task.matrix.in_memory("cholesky")

    def steps() -> Steps:
        factor = matrix.cache.once("definite factor", lambda: _factor(matrix))
        if factor is None:
            yield notes.Failure(INDEFINITE)
            return
        x = task.x0 + factor.inverse(task.residual(task.x0)).astype(matrix.dtype)
        yield Step(x, idle=True, flops=factor.flops.take() + factor.inverse_flops)
        yield from with_factor(task.replace(x0=x), factor)

    return steps()


def sparse_cholesky_of(matrix: Matrix) -> SparseCholesky:
    """From the matrix's cache, as far as it has got."""
    is_large = matrix.entries > _ENTRIES_WORTH_A_THREAD
    return matrix.cache.once("definite sparse cholesky", lambda: SparseCholesky(is_large, matrix.threads))


def reorder_as_band(matrix: StoredMatrix) -> None:
    """Look for the least bandwidth of a sparse A."""
    with matrix.cache.lock:
        sparse_cholesky_of(matrix).reorder_as_band(lambda: _symmetric(matrix))


def order(matrix: StoredMatrix, most_flops: float) -> None:
    """Order a sparse A, unless its factor would cost more than this."""
    with matrix.cache.lock:
        sparse_cholesky_of(matrix).order(lambda: _symmetric(matrix), most_flops)


def _factor(matrix: StoredMatrix) -> Factor | None:
    """None if A is indefinite."""
    stays_sparse = matrix.sparse and not matrix.small
    factor = _sparse if stays_sparse else _dense
    n = matrix.shape[0]
    sizes = unit_diagonal(matrix) ** -2
    shift = _SHIFT_IN_ROUNDINGS * math.sqrt(n) * matrix.entry_eps * sizes
    floors = shift + _ROUNDINGS_PER_ROW_IN_A_PIVOT * n * float(np.finfo(float).eps) * sizes
    for values in (matrix.diagonal(), matrix.diagonal() + shift):
        try:
            return factor(matrix, Diagonal(values, floors))
        except NotDefinite:
            continue
    return None


def _dense(matrix: StoredMatrix, diagonal: Diagonal) -> Factor:
    from scipy.linalg import get_blas_funcs, get_lapack_funcs

    require_memory(matrix.shape[0] ** 2 * matrix.dtype.itemsize, "a Cholesky factor")
    G = matrix.dense().conj().T.copy("F")
    np.fill_diagonal(G, diagonal.values)
    factor, failed = get_lapack_funcs("potrf", dtype=G.dtype)(G, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise NotDefinite
    substitute = get_blas_funcs("trsv", dtype=G.dtype)

    def inverse(r: np.ndarray) -> np.ndarray:
        return substitute(factor, substitute(factor, r, lower=True), lower=True, trans=2)

    return Factor(inverse, 2.0 * G.size, FlopCounter(len(G) ** 3 / 3))


def _sparse(matrix: StoredMatrix, diagonal: Diagonal) -> Factor:
    reorder_as_band(matrix)
    cholesky = sparse_cholesky_of(matrix)
    factor = cholesky.factor(lambda: _symmetric(matrix), diagonal)
    assert cholesky.ordering
    size = cholesky.ordering.size
    return Factor(factor.solve, size.flops_to_solve, FlopCounter(size.flops))


def _symmetric(matrix: StoredMatrix) -> Hermitian:
    """(A + Aᴴ)/2, whose pattern is exactly symmetric. Usually that is A itself."""
    require_memory(_BYTES_PER_ENTRY_TO_ORDER * matrix.entries, "ordering A")
    A = matrix.public
    adjoint = A.tocsc().conj(copy=False).T
    if not all(np.array_equal(getattr(A, name), getattr(adjoint, name)) for name in ("indptr", "indices", "data")):
        A = (A.astype(np.promote_types(A.dtype, float)) + adjoint) / 2
    return Hermitian.of(A.indptr, A.indices, A.data)
