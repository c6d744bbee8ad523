"""CG with a preconditioner from randomly pivoted Cholesky (Díaz, Epperly, Frangella, Tropp and Webber, 2023).

All its products go through SciPy's BLAS, since its threads and NumPy's would spin against each other.
"""

from functools import partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve, get_blas_funcs, get_lapack_funcs

from iskrylov import Task
from iskrylov.objectives.positive_definite import INDEFINITE
from iskrylov.solvers.definite.cg import Operator, conjugate_gradients, definite, unit_diagonal
from iskrylov.toolkit import Steps, StoredMatrix, notes, require_memory, whole_number

_USUAL_SHARE = 1 / 8
_FLAT = 2.0
"""By default it stops at a block that removes less than this many times what it would of an identity's trace."""
_CLEARLY_NEGATIVE = -0.01
"""An entry of the diagonal that is left below this, out of 1, shows that A is indefinite."""
_ADJOINT = 2
"""BLAS's code for the conjugate transpose."""


@definite
def pivoted_cholesky_cg(task: Task, *, rank: int | None = None, block_size: int = 128) -> Steps:
    """For a decaying spectrum, as of a kernel plus a ridge: CG preconditioned by FFᴴ + μI, with A ≈ FFᴴ.

    A is scaled to a unit diagonal. F is a partial Cholesky factor, whose pivots are drawn in proportion to the diagonal
    of A − FFᴴ, and μ is the mean of what is left on that diagonal.

    Args:
        rank: k, the columns of F. By default it is n/8, or fewer if more do not help.
        block_size: The pivots that are drawn at once.

    Cost:
        One product with A and 4nk more flops. Making F takes about 2nk² flops, and reads k rows of A.

    Reference:
        Díaz, Epperly, Frangella, Tropp and Webber, "Robust, randomized preconditioning for kernel ridge regression"
        (2023).

    Departures:
        The authors know the ridge, factor the kernel without it, and take it for μ. We are given only the sum.
    """
    matrix = task.matrix.in_memory("pivoted-cholesky-cg")
    block_size = whole_number("block_size", block_size)
    if rank is not None:
        rank = whole_number("rank", rank)
    build = partial(_preconditioner, matrix, rank, block_size)

    def steps() -> Steps:
        inverse, rank_found = matrix.cache.latest("pivoted", (rank, block_size), lambda: build(task.rng))
        yield notes.Choice(options={"rank": rank_found})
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
    n = matrix.shape[0]
    units = unit_diagonal(matrix)
    most_rank = min(n, rank or max(1, round(_USUAL_SHARE * n)))
    F, diagonal_left = _partial_factor(matrix, units, most_rank, block_size, stops_if_flat=rank is None, rng=rng)
    rank_found = F.shape[1]
    if diagonal_left.min() < _CLEARLY_NEGATIVE:
        return None, rank_found

    gram, times = get_blas_funcs(("herk" if F.dtype.kind == "c" else "syrk", "gemv"), dtype=F.dtype)
    mean_left = diagonal_left.clip(0).sum() / max(1, n - rank_found)
    mu = max(mean_left, n * matrix.entry_eps**0.75)  # Any less, and Woodbury's formula would cancel all its digits.
    capacitance = cho_factor(gram(1.0, F, trans=_ADJOINT) + mu * np.eye(rank_found), check_finite=False)

    def inverse(r: np.ndarray) -> np.ndarray:
        """(FFᴴ + μI)⁻¹v = (v − F(FᴴF + μI)⁻¹Fᴴv)/μ."""
        v = units * r
        coefficients = cho_solve(capacitance, times(1.0, F, v, trans=_ADJOINT), check_finite=False)
        return units / mu * (v - times(1.0, F, coefficients))

    return inverse, rank_found


def _partial_factor(
    matrix: StoredMatrix, units: np.ndarray, most: int, block_size: int, stops_if_flat: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """F, and the diagonal of A − FFᴴ. Each block of pivots is drawn in proportion to that diagonal."""
    n = len(units)
    dtype = np.promote_types(matrix.dtype, float)
    rounding = matrix.entry_eps**0.75
    require_memory(n * most * dtype.itemsize, f"a factor of rank {most}")
    F = np.empty((n, most), dtype, "F")
    diagonal_left = matrix.diagonal() * units**2

    rank = 0
    while rank < most and diagonal_left.max() > 2 * rounding and diagonal_left.min() > _CLEARLY_NEGATIVE:
        chances = np.where(diagonal_left > rounding, diagonal_left, 0)
        pivots = np.unique(rng.choice(n, min(block_size, most - rank), p=chances / chances.sum()))
        new_columns = _next_columns(matrix, units, F[:, :rank], pivots, rounding)
        if new_columns is None:
            break
        added = new_columns.shape[1]
        F[:, rank : rank + added] = new_columns
        removed = np.einsum("ij,ij->i", new_columns, new_columns.conj()).real
        is_flat = removed.sum() < _FLAT * added / (n - rank) * diagonal_left.sum()
        diagonal_left = diagonal_left - removed
        rank += added
        if is_flat and stops_if_flat:
            break
    return F[:, :rank], diagonal_left


def _next_columns(
    matrix: StoredMatrix, units: np.ndarray, F: np.ndarray, pivots: np.ndarray, rounding: float
) -> np.ndarray | None:
    """GL⁻ᴴ, where G is those columns of A − FFᴴ, and LLᴴ its rows at the pivots. Dependent pivots are dropped."""
    multiply, divide = get_blas_funcs(("gemm", "trsm"), dtype=F.dtype)
    pivoted_cholesky = get_lapack_funcs("pstrf", dtype=F.dtype)
    rows = matrix.public[pivots].toarray() if matrix.sparse else matrix.values[pivots]
    G = (rows.conj() * units[pivots, None] * units).T
    if F.shape[1]:
        G = multiply(-1.0, F, F[pivots], 1.0, G, trans_b=_ADJOINT, overwrite_c=True)
    L, order, kept, _ = pivoted_cholesky(G[pivots], tol=rounding, lower=True)
    if not kept:
        return None
    independent = G.T[order[:kept] - 1].T  # This keeps Fortran's order, in which LAPACK also counts from 1.
    return divide(1.0, L[:kept, :kept], independent, side=1, lower=True, trans_a=_ADJOINT)
