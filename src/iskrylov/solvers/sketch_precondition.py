"""LSQR, preconditioned by a factorization of a sparse embedding of A."""

import math
from functools import partial
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.sketches.sparse_sign import sparse_sign
from iskrylov.solvers.damping import at_any_damping
from iskrylov.solvers.direct import qr
from iskrylov.solvers.units import in_any_units
from iskrylov.toolkit import (
    Decrease,
    LsqrRun,
    OperatorMatrix,
    Orthogonal,
    Steps,
    StoredMatrix,
    YieldAt,
    norm,
    notes,
    real_number,
    require_memory,
    traits,
    whole_number,
)

QR_INSTEAD = notes.Choice(stage="qr, since the embedding would be no smaller than A", method="qr")
_LEAST_ROUNDS = 4
_MOST_ROUNDS = 8


@traits(any_units=True, finds_inconsistency=True)
@at_any_damping
def sketch_precondition(task: Task, *, oversampling: float = 4.0, nonzeros: int = 8) -> Steps:
    """Embed A's longer side in `oversampling` times its shorter, factor that, and run LSQR: about as fast at any κ."""
    matrix = task.matrix.in_memory("sketch-precondition")
    size = math.ceil(real_number("oversampling", oversampling, 1.1) * min(matrix.shape)) + 16
    require_memory(3 * min(size, max(matrix.shape)) * min(matrix.shape) * matrix.dtype.itemsize, "the embedding of A")
    nonzeros = whole_number("nonzeros", nonzeros)
    if size >= max(matrix.shape):
        return notes.announce(qr(task), QR_INSTEAD)
    return in_any_units(task, partial(_rounds, size=size, nonzeros=nonzeros))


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


def embedded(task: Task, size: int, nonzeros: int) -> tuple[Any, Orthogonal, np.ndarray]:
    """A sparse embedding S of A's longer side, the factors of what it makes of A, and the preconditioner N."""
    matrix, (m, n) = task.matrix, task.matrix.shape

    def build() -> tuple[Any, Orthogonal, np.ndarray]:
        S = sparse_sign(max(m, n), size, nonzeros, task.rng)
        product = S.T @ (matrix.public.conj().T if m < n else matrix.public)
        factored = Orthogonal(product.toarray() if matrix.sparse else product, matrix.eps, weighted=True)
        return S, factored, factored.inverse_factor().astype(matrix.dtype)

    if task.solves == 1:  # A lone solve depends on its seed alone.
        matrix.cache.pop("embedding", None)
    return matrix.cache.latest("embedding", (size, nonzeros), build)


@traits(finds_inconsistency=True)
def _rounds(task: Task, size: int, nonzeros: int) -> Steps:
    """Each round solves for a correction, to rounding. The second makes the method backward stable.

    That, and the start from the embedded problem's solution, are from Epperly, Meier and Nakatsukasa (2024).
    """
    matrix = task.matrix.in_memory("sketch-precondition")
    x = task.x0
    changes = Decrease(0.5)
    (m, n), eps, dtype = matrix.shape, matrix.eps, matrix.dtype
    S, factored, N = embedded(task, size, nonzeros)
    adjoint_N, columns = N.conj().T, np.sqrt(matrix.squared_norms()[1])
    yield notes.FullRank(bool(factored.rank == np.count_nonzero(columns)))
    if m < n:
        products = lambda v: adjoint_N @ matrix.matvec(v), lambda y: matrix.rmatvec(N @ y)
        operator = OperatorMatrix((N.shape[1], n), dtype, *products, N.shape[1] ** 0.5)
    else:
        operator = _OnTheRight(matrix, N)
    for count in range(_MOST_ROUNDS):
        r = task.residual(x)
        rhs, y = adjoint_N @ r if m < n else r, np.zeros(operator.shape[1], dtype)
        if m >= n and not count:  # It is the answer already, if the system is consistent.
            y = factored.coordinates(S.T @ r).astype(dtype)
        run = LsqrRun(operator, rhs, y)
        enough = eps * (max(norm(rhs), norm(x)) if m < n else norm(task.b) + norm(columns * (x + N @ y))) / 4
        while True:
            step = run.advance(YieldAt(task.yield_at.iterations, low=enough))
            latest = x + (y if m < n else N @ y)
            yield Step(latest, step.passes, step.iterations, provisional=True)
            if step.optimal or step.estimate <= enough:
                break
        x, change = latest, norm(latest - x)
        if count:
            rounding = eps * (factored.condition * norm(x) if m < n else norm(N.ravel()) * norm(columns * x) / m**0.5)
            yield Step(x, 0.0, 0, idle=True, optimal=factored.rank < m, error=math.hypot(change, rounding))
        if not changes.continues(change) and count + 1 >= _LEAST_ROUNDS:
            return
