"""LSQR, preconditioned by a factorization of a sparse embedding of A."""

import math

import numpy as np
import scipy.linalg

from iskrylov import Step, Task
from iskrylov.sketches.sparse_sign import sparse_sign
from iskrylov.toolkit import (
    LsqrRun,
    OperatorMatrix,
    Steps,
    StoredMatrix,
    norm,
    real_number,
    require_memory,
    whole_number,
)


def sketch_precondition(task: Task, *, oversampling: float = 4.0, nonzeros: int = 8) -> Steps:
    """Embed A's longer side in `oversampling` times its shorter, factor that, and run LSQR: about as fast at any κ."""
    matrix = task.matrix.in_memory("sketch-precondition")
    size = math.ceil(real_number("oversampling", oversampling, 1.1) * min(matrix.shape)) + 16
    require_memory(3 * min(size, max(matrix.shape)) * min(matrix.shape) * matrix.dtype.itemsize, "the embedding of A")
    task.finds_inconsistency = True
    return _rounds(task, matrix, size, whole_number("nonzeros", nonzeros))


class _OnTheRight(OperatorMatrix):
    """AN, with A still read once an iteration."""

    fused_passes = 1

    def __init__(self, matrix: StoredMatrix, N: np.ndarray) -> None:
        self._matrix, self._N, self._adjoint_N = matrix, N, N.conj().T
        products = lambda y: matrix.matvec(N @ y), lambda r: self._adjoint_N @ matrix.rmatvec(r)
        super().__init__((matrix.shape[0], N.shape[1]), matrix.dtype, *products, N.shape[1] ** 0.5)

    def fused(self, beta: float, b: np.ndarray, x: np.ndarray, r: np.ndarray, d: np.ndarray) -> None:
        inner = np.zeros(len(self._N), self.dtype)
        self._matrix.fused(beta, b, self._N @ x, r, inner)
        d += self._adjoint_N @ inner


def _rounds(task: Task, matrix: StoredMatrix, size: int, nonzeros: int) -> Steps:
    """Each round solves for a correction. A second one repairs the rounding that the preconditioner magnifies."""
    (m, n), x, least = matrix.shape, task.x0, math.inf
    long = matrix.public.conj().T if m < n else matrix.public
    S = sparse_sign(max(m, n), size, nonzeros, task.rng).astype(matrix.dtype) if size < max(m, n) else None
    embedded = long if S is None else S.T @ long
    embedded = embedded.toarray() if matrix.sparse else embedded
    N = _inverse_factor(embedded)
    adjoint_N, eps = N.conj().T, matrix.eps
    if m < n:
        products = lambda v: adjoint_N @ matrix.matvec(v), lambda y: matrix.rmatvec(N @ y)
        operator = OperatorMatrix((N.shape[1], n), matrix.dtype, *products, N.shape[1] ** 0.5)
    else:
        operator = _OnTheRight(matrix, N)
    while True:
        r = task.residual(x)
        rhs, y = adjoint_N @ r if m < n else r, np.zeros(operator.shape[1], x.dtype)
        if m >= n:  # The embedded problem's solution is the start, and is the answer if the system is consistent.
            y = adjoint_N @ (embedded.conj().T @ (r if S is None else S.T @ r))
        run = LsqrRun(operator, rhs, y, None if task.slope is None or m < n else norm(task.b))
        units = norm(r) / (norm(rhs) or 1)
        while True:
            enough = max(task.pace.low / units, eps * norm(rhs)) if units else 0.0
            step = run.advance(task.pace._replace(low=enough))
            done = step.optimal or step.estimate <= enough
            latest = x + (y if m < n else N @ y)
            optimal = done and least < math.inf and (step.optimal or (m < n and step.estimate <= eps * norm(rhs)))
            yield Step(latest, step.passes, step.iterations, step.estimate * units, idle=done, optimal=optimal)
            if done:
                break
        if not task.pace.known < 0.9 * least:
            return
        x, least = latest, task.pace.known


def _inverse_factor(B: np.ndarray) -> np.ndarray:
    """An N whose columns span B's row space, and make BN orthonormal."""
    R = scipy.linalg.qr(B, mode="raw", check_finite=False)[1]
    eps = float(np.finfo(B.dtype).eps)
    invert, condition = scipy.linalg.get_lapack_funcs(("trtri", "trcon"), (R,))
    if condition(R)[0] > eps**0.75:
        return invert(R)[0]
    _, sigma, Vh = scipy.linalg.svd(R, check_finite=False)
    kept = sigma > sigma[0] * min(max(*B.shape, 16) * eps, 0.03 * eps**0.5)
    return Vh[kept].conj().T / sigma[kept]
