"""`lstsq(damp=λ)`, as plain least squares for A stacked on λI. So every method that solves that takes it."""

from copy import copy
from time import perf_counter
from typing import Any

import numpy as np

from iskrylov.driver.call import Call
from iskrylov.driver.columns import columns_of, each_column
from iskrylov.driver.result import Result
from iskrylov.driver.system import matrix_for
from iskrylov.errors import require_memory
from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import Matrix, widened
from iskrylov.matrices.convert import as_matrix
from iskrylov.matrices.operator import OperatorMatrix


def damped(call: Call, A: Any, b: np.ndarray, x0: Any, x_true: Any, damp: float) -> Result:
    """The result's residual is still ‖b − Ax‖."""
    began, B = perf_counter(), b.reshape(-1, 1) if b.ndim < 2 else b
    if B.ndim != 2 or not B.shape[1]:
        raise ValueError(f"b must be a vector or a matrix, not of shape {b.shape}")
    starts = columns_of("x0", x0, B.shape[1])
    matrix = matrix_for(A, B, starts[0], call.threads)
    m, n = matrix.shape
    for name, size, wanted, of in (("b", len(B), m, "rows"), ("x0", n if x0 is None else starts[0].size, n, "columns")):
        if size != wanted:
            raise ValueError(f"{name} has {size} entries, but A has {wanted} {of}")
    below = np.zeros((n, B.shape[1])) if x0 is None else damp * np.column_stack([start.ravel() for start in starts])
    stacked, sides = _stacked(matrix, damp), np.vstack([B, below]).astype(matrix.dtype)
    call.damped, set_up = True, perf_counter() - began
    result = each_column(call, stacked, sides, x0, x_true) if B.shape[1] > 1 else call.run(stacked, sides, x0, x_true)
    X = result.x.reshape(n, -1)
    residuals = [
        norm(matrix.residual(widened(B[:, k].astype(matrix.dtype)), X[:, k].copy())) for k in range(B.shape[1])
    ]
    columns = tuple(_with(one, residual_norm=size) for one, size in zip(result.columns, residuals, strict=False))
    return _with(result, residual_norm=norm(np.array(residuals)), seconds=result.seconds + set_up, columns=columns)


def _stacked(matrix: Matrix, damp: float) -> Matrix:
    (m, n), dtype = matrix.shape, matrix.dtype
    if matrix.storage != "memory":
        products = (
            lambda x: np.concatenate([matrix.matvec(x), damp * x]),
            lambda y: matrix.rmatvec(y[:m]) + damp * y[m:],
        )
        rows2, columns2 = matrix.squared_norms()
        stacked = OperatorMatrix((m + n, n), dtype, *products, norm(np.sqrt(columns2 + damp**2)), matrix.eps)
        stacked.norms2 = np.concatenate([rows2, np.full(n, damp**2)]), columns2 + damp**2
        stacked.has_adjoint, stacked.data_eps = matrix.has_adjoint, matrix.data_eps
        return stacked
    require_memory(2 * matrix.entries * dtype.itemsize, "a copy of A with the damping below it")
    if not matrix.sparse and n <= 2 * m:
        return as_matrix(np.vstack([matrix.public, damp * np.eye(n, dtype=dtype)]), threads=matrix.threads)
    import scipy.sparse

    parts = scipy.sparse.csr_array(matrix.public), damp * scipy.sparse.eye_array(n, dtype=dtype, format="csr")
    return as_matrix(scipy.sparse.vstack(parts, "csr"), threads=matrix.threads)


def _with(result: Result, **changes: Any) -> Result:
    """As `dataclasses.replace`, but without reading the error estimate."""
    changed = copy(result)
    vars(changed).update(changes)
    return changed
