"""CG with a preconditioner from randomly pivoted Cholesky (Díaz, Epperly, Frangella, Tropp and Webber, 2023).

All its products go through SciPy's BLAS, since its threads and NumPy's would spin against each other.
"""

import math
from functools import partial

import numpy as np
from scipy.linalg import cho_factor, get_blas_funcs

from iskrylov import Task
from iskrylov.objectives.positive_definite import INDEFINITE
from iskrylov.solvers.definite.cg import Factor, Operator, definite, unit_diagonal, with_factor
from iskrylov.solvers.definite.partial_cholesky import ADJOINT, Block, Kernel, PartialFactor, partial_cholesky
from iskrylov.solvers.definite.ridge import estimate_ridge
from iskrylov.toolkit import (
    FlopCounter,
    Steps,
    StoredMatrix,
    TuningRange,
    notes,
    real_number,
    traits,
    whole_number,
)

RANKS = TuningRange([25, 50, 100], least=1)
RIDGE_TOO_LARGE = "A less its ridge is indefinite: either the ridge is too large, or A is not positive definite"
_BLOCK_SIZE_WITH_NO_RIDGE = 128
_AUTHORS_LARGEST_BLOCK = 100
_AUTHORS_LEAST_BLOCKS = 10
_USUAL_SHARE = 1 / 8
_MOST_SHARE = 1 / 4
_FLAT = 2.0
"""With no ridge it stops at a block that removes less than this many times what it would of an identity's trace."""
_ITERATIONS_PER_ROOT = 40.0
"""CG takes about this many iterations, times the square root of the mean diagonal of K − FFᴴ over μ."""
_FLOPS_PER_ENTRY_READ = 25.0
"""An iteration waits on memory. Reading an entry takes as long as this many flops in making F."""


@traits(tuning_ranges={"rank": RANKS})
@definite
def pivoted_cholesky_cg(
    task: Task, *, rank: int | None = None, block_size: int | None = None, ridge: float | None = None
) -> Steps:
    """For a decaying spectrum, as of a kernel plus a ridge: CG preconditioned by FFᴴ + μI, with A − μI ≈ FFᴴ.

    F is a partial Cholesky factor of K = A − μI, whose pivots are drawn in proportion to the diagonal of K − FFᴴ.

    Args:
        rank: k, the columns of F. By default it is n/8; or with no `ridge`, as many as save time, up to n/4.
        block_size: The pivots that are drawn at once. By default min(100, k/10) with a `ridge`, and 128 without.
        ridge: μ, if A is known to be a positive semidefinite K plus μI. This gives the published method.

    Cost:
        One product with A and 4nk more flops. Making F takes about 2nk² flops, and reads k rows of A.

    Reference:
        Díaz, Epperly, Frangella, Tropp and Webber, "Robust, randomized preconditioning for kernel ridge regression"
        (2023).

    Departures:
        With no `ridge`, μ is estimated from the least eigenvalues of a part of A. If those show none, it factors A
        itself, scaled to a unit diagonal, and μ is the mean of the diagonal that is left.
    """
    matrix = task.matrix.in_memory("pivoted-cholesky-cg")
    if rank is not None:
        rank = whole_number("rank", rank)
    if block_size is not None:
        block_size = whole_number("block_size", block_size)
    if ridge is not None:
        ridge = task.scaled_like_a(real_number("ridge", ridge))
        if ridge == 0:
            raise ValueError("ridge must be more than 0; leave it out if it is not known")

    def steps() -> Steps:
        options = rank, block_size, ridge
        factor, rank_found = matrix.cache.latest("pivoted", options, lambda: _preconditioner(task, *options))
        yield notes.Choice(options={"rank": rank_found})
        if factor is None:
            yield notes.Failure(INDEFINITE if ridge is None else RIDGE_TOO_LARGE)
        else:
            yield from with_factor(task, factor, None if matrix.sparse else _by_one_triangle(matrix))

    return steps()


def _by_one_triangle(matrix: StoredMatrix) -> Operator:
    product = get_blas_funcs("hemv" if matrix.dtype.kind == "c" else "symv", dtype=matrix.dtype)
    return lambda p: product(1.0, matrix.values.T, p.conj()).conj()


def _preconditioner(
    task: Task, rank: int | None, block_size: int | None, ridge: float | None
) -> tuple[Factor | None, int]:
    """With F's rank. It is None if K is seen to be indefinite."""
    matrix = task.matrix.in_memory("pivoted-cholesky-cg")
    n = matrix.shape[0]
    most_rank = min(n, rank or usual_rank(n))
    units = unit_diagonal(matrix)
    same_units = np.full(n, units.min())
    if ridge:
        block_size = block_size or min(_AUTHORS_LARGEST_BLOCK, math.ceil(most_rank / _AUTHORS_LEAST_BLOCKS))
        kernel = Kernel(matrix, same_units, ridge)
        return _by_woodbury(kernel, partial_cholesky(kernel, most_rank, block_size, _never, task.rng), 0.0)

    block_size = block_size or _BLOCK_SIZE_WITH_NO_RIDGE
    estimate, flops = estimate_ridge(matrix)
    if estimate:
        mu = estimate * same_units[0] ** 2
        kernel = Kernel(matrix, same_units, estimate, clearly_negative=-mu / 2)
        if rank:
            found = partial_cholesky(kernel, most_rank, block_size, _never, task.rng)
        else:
            found = partial_cholesky(kernel, round(_MOST_SHARE * n), block_size, partial(_did_not_pay, n, mu), task.rng)
        if not found.is_indefinite:
            return _by_woodbury(kernel, found, flops)
        flops += n * found.F.shape[1] ** 2  # The estimate was too large for some other part of A.

    kernel = Kernel(matrix, units, ridge=0.0)
    is_last = _never if rank else partial(_is_flat, n)
    return _by_woodbury(kernel, partial_cholesky(kernel, most_rank, block_size, is_last, task.rng), flops)


def _never(block: Block) -> bool:
    return False


def _is_flat(n: int, block: Block) -> bool:
    return block.before - block.after < _FLAT * block.added / (n - block.rank) * block.before


def _did_not_pay(n: int, mu: float, block: Block) -> bool:
    """Whether the block took longer to make than it saves in iterations, each of which reads half of A and F twice."""

    def flops_in_all(rank: int, trace_left: float) -> float:
        iterations = _ITERATIONS_PER_ROOT * math.sqrt(max(0.0, trace_left) / (n * mu))
        return 2.0 * n * rank**2 + iterations * _FLOPS_PER_ENTRY_READ * (n * n / 2 + 2 * n * rank)

    return flops_in_all(block.rank + block.added, block.after) >= flops_in_all(block.rank, block.before)


def _by_woodbury(kernel: Kernel, found: PartialFactor, other_flops: float) -> tuple[Factor | None, int]:
    """The inverse of FFᴴ + μI, and F's rank."""
    F = found.F
    units = kernel.units
    n, k = F.shape
    if found.is_indefinite:
        return None, k
    if k == 0:  # A is its ridge alone.
        return Factor(lambda r: r, 0.0, FlopCounter(other_flops)), k

    names = ("herk" if F.dtype.kind == "c" else "syrk", "gemv", "trsv")
    gram, times, substitute = get_blas_funcs(names, dtype=F.dtype)
    mu = kernel.ridge * units[0] ** 2 if kernel.ridge else found.trace_left / max(1, n - k)
    mu = max(mu, n * kernel.matrix.entry_eps**0.75)  # Any less, and Woodbury's formula would cancel all its digits.
    capacitance = gram(1.0, F, trans=ADJOINT)
    capacitance[np.diag_indices(k)] += mu
    R, _ = cho_factor(capacitance, overwrite_a=True, check_finite=False)

    def inverse(r: np.ndarray) -> np.ndarray:
        """(FFᴴ + μI)⁻¹v = (v − F(FᴴF + μI)⁻¹Fᴴv)/μ."""
        v = units * r
        coefficients = substitute(R, substitute(R, times(1.0, F, v, trans=ADJOINT), trans=ADJOINT))
        return units / mu * (v - times(1.0, F, coefficients))

    flops_to_make = 2.0 * n * k**2 + k**3 / 3  # F and FᴴF take nk² each.
    return Factor(inverse, 4.0 * n * k + 2 * k**2, FlopCounter(other_flops + flops_to_make)), k


def usual_rank(n: int) -> int:
    return max(1, round(_USUAL_SHARE * n))
