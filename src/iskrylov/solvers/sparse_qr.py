"""SuiteSparseQR, as a rival. It is under the GPL and has no wheels, so it is optional."""

import numpy as np

from iskrylov import NotApplicable, Step, Task
from iskrylov.toolkit import interruptible, traits


@traits(minimum_norm=False)
def sparse_qr(task: Task) -> Step:
    """SuiteSparseQR's backslash, as in MATLAB. Short of full column rank, its solution is not the nearest."""
    matrix = task.matrix.in_memory("sparse-qr")
    try:
        import sparseqr
    except Exception as error:  # It compiles itself on import, and can fail in many ways.
        raise NotApplicable(
            "sparse-qr needs SuiteSparse (Debian's libsuitesparse-dev), and then the `sparse-qr` extra"
        ) from error
    import scipy.sparse

    A, r, n = scipy.sparse.coo_matrix(matrix.public), task.residual(task.x0), matrix.shape[1]
    if matrix.dtype.kind == "c":
        A, r = scipy.sparse.bmat([[A.real, -A.imag], [A.imag, A.real]], "coo"), np.concatenate([r.real, r.imag])
    change = interruptible(lambda: sparseqr.solve(A.astype(float), r.astype(float)))
    if change is None:
        raise NotApplicable("SuiteSparseQR failed, most likely for want of memory")
    return Step(task.x0 + (change[:n] + 1j * change[n:] if matrix.dtype.kind == "c" else change), idle=True)
