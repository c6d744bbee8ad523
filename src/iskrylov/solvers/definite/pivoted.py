"""CG with a preconditioner from randomly pivoted Cholesky (Díaz, Epperly, Frangella, Tropp and Webber, 2023).

All its products go through SciPy's BLAS, since its threads and NumPy's would spin against each other.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, get_blas_funcs, get_lapack_funcs

from iskrylov import Task
from iskrylov.objectives.positive_definite import INDEFINITE
from iskrylov.solvers.definite.cg import Operator, conjugate_gradients, definite, unit_diagonal
from iskrylov.toolkit import Steps, StoredMatrix, notes, require_memory, whole_number

_USUAL_SHARE = 1 / 8
_FLAT = 2.0
"""By default it stops at a block that removes less than this many times what it would of an identity's trace."""


@definite
def pivoted_cholesky_cg(task: Task, *, rank: int | None = None, block_size: int = 128) -> Steps:
    """For a decaying spectrum, as of a kernel plus a ridge: CG preconditioned by FFᴴ + μI, with A ≈ FFᴴ.

    F has `rank` columns: by default n/8, or fewer if more do not help. μ is the mean of the diagonal that F leaves.
    """
    matrix = task.matrix.in_memory("pivoted-cholesky-cg")
    block_size = whole_number("block_size", block_size)
    options = None if rank is None else whole_number("rank", rank), block_size

    def steps() -> Steps:
        inverse, found = matrix.cache.latest("pivoted", options, lambda: _preconditioner(matrix, *options, task.rng))
        yield notes.Choice(options={"rank": found})
        if inverse is None:
            yield notes.Failure(INDEFINITE)
        else:
            yield from conjugate_gradients(task, inverse, None if matrix.sparse else _by_one_triangle(matrix))

    return steps()


def _by_one_triangle(matrix: StoredMatrix) -> Operator:
    product = get_blas_funcs("hemv" if matrix.dtype.kind == "c" else "symv", dtype=matrix.dtype)
    return lambda p: product(1.0, matrix.values.T, p.conj()).conj()


def _preconditioner(
    matrix: StoredMatrix, rank: int | None, block_size: int, rng: np.random.Generator
) -> tuple[Operator | None, int]:
    """With F's rank. It is made for A scaled to a unit diagonal, and is None if that is seen to be indefinite."""
    units, n = unit_diagonal(matrix), matrix.shape[0]
    F, left = _pivoted(matrix, units, min(n, rank or max(1, round(_USUAL_SHARE * n))), block_size, rank is None, rng)
    if left.min() < -0.01:
        return None, F.shape[1]
    gram, times = get_blas_funcs(("herk" if F.dtype.kind == "c" else "syrk", "gemv"), dtype=F.dtype)
    # Any less, and Woodbury's formula would cancel all its digits.
    mu = max(left.clip(0).sum() / max(1, n - F.shape[1]), n * matrix.entry_eps**0.75)
    core = cho_factor(gram(1.0, F, trans=2) + mu * np.eye(F.shape[1]), check_finite=False)

    def inverse(r: np.ndarray) -> np.ndarray:
        v = units * r
        return units / mu * (v - times(1.0, F, cho_solve(core, times(1.0, F, v, trans=2), check_finite=False)))

    return inverse, F.shape[1]


def _pivoted(
    matrix: StoredMatrix, units: np.ndarray, most: int, block_size: int, stops_if_flat: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """F, and the diagonal of A − FFᴴ. Each block of columns is drawn by that diagonal."""
    n, dtype, rounding = len(units), np.promote_types(matrix.dtype, float), matrix.entry_eps**0.75
    require_memory(n * most * dtype.itemsize, f"a factor of rank {most}")
    F, left, rank = np.empty((n, most), dtype, "F"), matrix.diagonal() * units**2, 0
    (multiply, divide), factor = get_blas_funcs(("gemm", "trsm"), dtype=dtype), get_lapack_funcs("pstrf", dtype=dtype)
    while rank < most and left.max() > 2 * rounding and left.min() > -0.01:
        chances = left * (left > rounding)
        J = np.unique(rng.choice(n, min(block_size, most - rank), p=chances / chances.sum()))
        rows = matrix.public[J].toarray() if matrix.sparse else matrix.values[J]
        G = (rows.conj() * units[J, None] * units).T
        G = multiply(-1.0, F[:, :rank], F[J, :rank], 1.0, G, trans_b=2, overwrite_c=True) if rank else G
        L, order, kept, _ = factor(G[J], tol=rounding, lower=True)
        if not kept:
            break
        new = F[:, rank : rank + kept] = divide(
            1.0, L[:kept, :kept], G.T[order[:kept] - 1].T, side=1, lower=True, trans_a=2
        )
        removed = np.einsum("ij,ij->i", new, new.conj()).real
        is_flat = removed.sum() < _FLAT * kept / (n - rank) * left.sum()
        left, rank = left - removed, rank + kept
        if is_flat and stops_if_flat:
            break
    return F[:, :rank], left
