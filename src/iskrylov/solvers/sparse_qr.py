"""SuiteSparseQR, as a rival. It is under the GPL and has no wheels, so it is optional."""

from time import perf_counter
from typing import Any

import numpy as np

from iskrylov import NotApplicable, Step, Task
from iskrylov.cholesky.sparse_gram import SparseGram
from iskrylov.toolkit import Steps, StoredMatrix, interruptible, notes, traits


@traits(minimum_norm=False)
def sparse_qr(task: Task) -> Steps:
    """SuiteSparseQR's backslash, as in MATLAB. Short of full column rank, its solution is not the nearest.

    It factors AP = QR by a multifrontal method, and returns a basic least-squares solution. It needs the `sparse-qr`
    extra.

    Cost:
        That of the factorization, which depends on the fill. It counts as one iteration and one pass. The library
        does not tell its flops, so they are taken as twice those of a sparse Cholesky factor of the Gram matrix.

    Reference:
        Davis, "Algorithm 915, SuiteSparseQR" (2011).
    """
    matrix = task.matrix.in_memory("sparse-qr")
    try:
        import sparseqr
    except Exception as error:  # It compiles itself on import, and can fail in many ways.
        raise NotApplicable(
            "sparse-qr needs SuiteSparse (Debian's libsuitesparse-dev), and then the `sparse-qr` extra"
        ) from error
    return _steps(task, matrix, sparseqr)


def _steps(task: Task, matrix: StoredMatrix, sparseqr: Any) -> Steps:
    import scipy.sparse

    A = scipy.sparse.coo_matrix(matrix.public)
    r = task.residual(task.x0)
    is_complex = matrix.dtype.kind == "c"
    if is_complex:  # The wrapper takes only real systems.
        A = scipy.sparse.bmat([[A.real, -A.imag], [A.imag, A.real]], "coo")
        r = np.concatenate([r.real, r.imag])
    change = interruptible(lambda: sparseqr.solve(A.astype(float), r.astype(float)))
    if change is None:
        raise NotApplicable("SuiteSparseQR failed, most likely for want of memory")
    if is_complex:
        real_part, imaginary_part = np.split(change, 2)
        change = real_part + 1j * imaginary_part
    began = perf_counter()
    flops = 2 * SparseGram(matrix).size_of_factor(matrix).flops
    yield notes.Work(seconds_off_clock=perf_counter() - began)
    yield Step(task.x0 + change, idle=True, flops=flops)
