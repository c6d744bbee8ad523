"""The factorizations that a plan can name. With a `DampedMatrix`, a Gram matrix is still on A's shorter side."""

import math
from dataclasses import replace

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.auto.plan import Stage
from iskrylov.solvers.direct import by_qr
from iskrylov.solvers.gram_factor import GramFactor
from iskrylov.solvers.normal_equations import Factored, factored_once, refine
from iskrylov.solvers.sketch_precondition import sketch_precondition
from iskrylov.solvers.sparse_cholesky.factor import SparseGram
from iskrylov.solvers.sparse_cholesky.refinement import refined
from iskrylov.toolkit import DampedMatrix, Matrix, Remark, Steps, norm

ILL_CONDITIONED = 1e3
_MOST_REFINEMENTS = 30


def undamped(matrix: Matrix) -> Matrix:
    """A itself."""
    return matrix.top if isinstance(matrix, DampedMatrix) else matrix


def normal_equations(task: Task, stage: Stage) -> Steps:
    """Dense Cholesky. Its answer is withheld if a stable method would give a better one."""
    matrix, announced = task.matrix, Remark(0, "normal-equations", "normal-equations", {})
    stored = undamped(matrix).in_memory("auto")
    if isinstance(matrix, DampedMatrix):
        factored = matrix.cache.once("cholesky", lambda: Factored(stored, damp=matrix.damp))
        yield announced
        yield from _ridge(task, matrix, factored)
        return
    if matrix.small and not matrix.balance.well_scaled:
        return
    factored = factored_once(task)
    faithful, passes = factored.is_faithful(stored)
    yield replace(announced, passes=passes)
    doubtful = ILL_CONDITIONED < factored.condition < math.inf
    if stage.last_resort or (
        faithful and (factored.definite or not matrix.balance.badly_scaled) and not (doubtful and matrix.small)
    ):
        yield from refine(task, factored, task.x0, doubtful or not task.own_tolerance)


def ordering(task: Task, stage: Stage) -> Steps:
    """Find what the sparse factor would cost, for the next plan."""
    SparseGram.of(task.matrix).order(undamped(task.matrix).in_memory("auto"), stage.budget)
    yield from ()


def sparse_cholesky(task: Task, stage: Stage) -> Steps:
    """The same as the method of that name."""
    matrix = task.matrix
    gram = SparseGram.of(matrix).factor(undamped(matrix).in_memory("auto"))
    singular = not gram.definite and matrix.dtype.char in "fF"
    if singular and not stage.last_resort:  # In single precision, rounding gives the null space singular values.
        return
    yield Remark(0, "sparse-cholesky", "sparse-cholesky", {})
    yield from (
        _ridge(task, matrix, gram)
        if isinstance(matrix, DampedMatrix)
        else refined(task, gram, task.x0, stage.last_resort)
    )


def stable(task: Task, stage: Stage) -> Steps:
    """QR, or sketch-and-precondition."""
    yield Remark(0, stage.method, stage.method, {})
    yield from (by_qr if stage.method == "qr" else sketch_precondition)(task.replace(matrix=task.matrix.explicit()))


def _ridge(task: Task, matrix: DampedMatrix, factor: GramFactor) -> Steps:
    """Refinement with G + λ²I. For a wide A, x = x₀ + Aᴴy, where (AAᴴ + λ²I)y = b − Ax₀."""
    A, damp, m = matrix.top, matrix.damp, matrix.top.shape[0]
    b, x0 = task.b[:m], task.b[m:] / damp
    x, y, previous = x0, np.zeros_like(b), math.inf
    for count in range(_MOST_REFINEMENTS):
        r = b - A.matvec(x) if x.any() else b
        if factor.wide:
            y = y + (dual := factor.inverse(r - damp * damp * y).astype(b.dtype))
            change = A.rmatvec(dual)
        else:
            change = factor.inverse(A.rmatvec(r) - damp * damp * (x - x0)).astype(b.dtype)
        x, size = x + change, norm(change)
        settled = not size < 0.5 * previous
        trusted = settled or size <= 1e-7 * norm(x - x0) or (task.own_tolerance and factor.condition < ILL_CONDITIONED)
        error = factor.error(x, norm(r), count > 0) + size * settled
        yield Step(x, 1.0 + bool(count), idle=True, optimal=settled, provisional=not trusted, error=error)
        if settled:
            return
        previous = size
