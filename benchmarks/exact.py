"""The nearest least-squares solution, in 160-digit arithmetic."""

from decimal import Decimal, localcontext

import numpy as np

_decimals = np.frompyfunc(Decimal, 1, 1)


def nearest(A: np.ndarray, b: np.ndarray, x0: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """For the matrix that has these rows and columns of A, and no more rank. It differs from A by rounding."""
    (m, n), complex_ = A.shape, np.iscomplexobj(A)
    if complex_:
        A, b, x0 = np.block([[A.real, -A.imag], [A.imag, A.real]]), np.r_[b.real, b.imag], np.r_[x0.real, x0.imag]
        rows, columns = np.r_[rows, m + rows], np.r_[columns, n + columns]
    with localcontext(prec=160):
        A, b, x0 = (_decimals(array.astype(float)) for array in (A, b, x0))
        left, right, core = A[:, columns], A[rows], A[np.ix_(rows, columns)]
        z = _solved(left, b) if len(rows) == len(b) else _solved(left.T @ left, left.T @ b)
        if len(columns) == len(x0):
            x = z[np.argsort(columns)]
        else:
            x = x0 + right.T @ _solved(right @ right.T, core @ z - right @ x0)
        x = x.astype(float)
    return x[:n] + 1j * x[n:] if complex_ else x


def _solved(G: np.ndarray, v: np.ndarray) -> np.ndarray:
    work = np.column_stack([G, v])
    for k in range(len(v)):
        pivot = k + np.argmax(abs(work[k:, k]))
        work[[k, pivot]] = work[[pivot, k]]
        work[k, k:] /= work[k, k]
        work[k + 1 :, k:] -= np.outer(work[k + 1 :, k], work[k, k:])
    for k in range(len(v) - 1, 0, -1):
        work[:k, -1] -= work[:k, k] * work[k, -1]
    return work[:, -1]
