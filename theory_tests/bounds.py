"""The bounds that the sources claim. Each takes a system in Fractions, for a test, or in floats, for a search.

For a method that is a sketch, a function gives the bound on its expected error. For any other, it gives both sides.
"""

import math
from fractions import Fraction
from itertools import combinations, product

import numpy as np

import iskrylov
from iskrylov.lookup import make_sketch
from iskrylov.reference import rivals
from iskrylov.verify.exact import norm2
from iskrylov.verify.search import Measured

HALF = Fraction(1, 2)
SPECTRAL_ERROR = 1e-12
"""Of a largest singular value, found in floating point."""
EIGENVALUE_ERROR = 100 * np.finfo(float).eps
"""AᵀHA has norm at most 1, so its computed eigenvalues are off by a small multiple of ε."""


def _A_b_and_x0(system):
    return system.A, system.b, system.x0


def rate(system):
    """Randomized Kaczmarz's."""
    return 1 - system.sigma_min2 / system.frobenius2


def by_norm(A):
    return [(norm2(a) / norm2(A.ravel()), i) for i, a in enumerate(A) if a.any()]


def blocks_by_norm(A, size):
    blocks = [list(range(first, min(first + size, len(A)))) for first in range(0, len(A), size)]
    return [(norm2(A[J].ravel()) / norm2(A.ravel()), J) for J in blocks if A[J].any()]


def spectral_norm2(B):
    """An upper bound on it."""
    return np.linalg.norm(B.astype(float), 2) ** 2 * (1 + SPECTRAL_ERROR)


def of_rk(system):
    return rate(system) * system.error2(system.x0)


def of_the_theorem(sketch, system):
    """The first step, at which q is 1."""
    theorems_rate = iskrylov.convergence_rate(system.A.astype(float), sketch, rng=0)
    return (theorems_rate + EIGENVALUE_ERROR) * system.error2(system.x0)


def of_the_theorem_after_a_step(system):
    """The second step on single rows at ℓ = 2, averaged over the first.

    q is the least 1/sin² of the angle from the first row to another. The paper leaves out a row whose residual is zero,
    which makes a difference only on a set of starts of measure zero.
    """
    A = system.A
    bound = 0
    for chance, i in by_norm(A):
        x = rivals.project(A[i], system.b[i], system.x0)
        sines2 = [1 - (a @ A[i]) ** 2 / (norm2(a) * norm2(A[i])) for a in A if a.any()]
        has_a_window = A[i] @ system.x0 != system.b[i] and max(sines2) > SPECTRAL_ERROR
        q = 1 / max(sines2) if has_a_window else 1
        bound += chance * (1 - q * (1 - rate(system))) * system.error2(x)
    return bound


def _unit_rows_and_sigma_min2(system):
    """In floats: the rows that are not empty, at unit length, and their least nonzero singular value, squared."""
    unit_rows = np.array([a / np.linalg.norm(a) for a in system.A.astype(float) if a.any()])
    return unit_rows, np.linalg.svd(unit_rows, compute_uv=False)[system.rank - 1] ** 2


def of_uniform_kaczmarz(system):
    """`skm` with any sample does as well as this."""
    _, least = _unit_rows_and_sigma_min2(system)
    return (1 - least / len(system.b) + EIGENVALUE_ERROR) * system.error2(system.x0)


def later_rate_of_grk(system):
    """That of each step but the first."""
    gamma = system.frobenius2 - min(norm2(a) for a in system.A if a.any())
    return 1 - HALF * (system.frobenius2 / gamma + 1) * (1 - rate(system)) if gamma else 0


def of_fdbk(system):
    A, b, x = _A_b_and_x0(system)
    ((_, U),) = rivals.fdbk(A, b, x)
    level = HALF * (max(rivals.distances(A, b, x).values()) / norm2(b - A @ x) + 1 / system.frobenius2)
    stable_rank = norm2(A[U].ravel()) / spectral_norm2(A[U])
    return (1 - level * stable_rank * system.sigma_min2) * system.error2(x)


def of_block_kaczmarz(sketch, system):
    listed = make_sketch(sketch).outcomes(system.A.astype(float), np.random.default_rng(0))
    blocks = [system.A[(S @ np.eye(S.shape[1])).any(axis=1)] for _, S in listed]
    beta = max(spectral_norm2(B) for B in blocks if B.any())
    return (1 - system.sigma_min2 / (beta * len(blocks))) * system.error2(system.x0)


def _extended_errors(system, steps):
    """E‖z − z*‖² and E‖x − x*‖², from the chance, x and z of each step. z starts at b."""
    z_limit = system.b - system.A @ system.solution
    z_error = sum(p * norm2(z - z_limit) for p, _, z in steps)
    x_error = sum(p * system.error2(x) for p, x, _ in steps)
    return z_error, x_error, norm2(system.b - z_limit)


def sides_for_rek(system):
    """For z, and for x."""
    A, b, x = _A_b_and_x0(system)
    draws = [(p * q, (j, i)) for (p, j), (q, i) in product(by_norm(A.T), by_norm(A))]
    steps = [(p, *next(rivals.rek(A, b, x, b, [draw]))) for p, draw in draws]
    z_error, x_error, first_z_error = _extended_errors(system, steps)
    for_z = Measured(z_error, rate(system) * first_z_error, first_z_error)
    for_x = Measured(x_error, of_rk(system) + z_error / system.frobenius2, system.error2(x))
    return for_z, for_x


def largest_beta(A, size):
    """An upper bound on ‖B‖²₂/‖B‖²_F over the blocks B of rows."""
    beta = max(spectral_norm2(A[J]) / float(norm2(A[J].ravel())) for _, J in blocks_by_norm(A, size))
    return Fraction(beta) if A.dtype == object else beta


def sides_for_reabk(system, step, epsilon):
    """For z, and for x. The blocks have two rows or columns, α is `step`/β, and the bound holds for any ε > 0."""
    A, b, x = _A_b_and_x0(system)
    row_beta = largest_beta(A, 2)
    column_beta = largest_beta(A.T, 2)
    alpha = step / max(row_beta, column_beta)
    draws = [(p * q, (J, K)) for (p, J), (q, K) in product(blocks_by_norm(A.T, 2), blocks_by_norm(A, 2))]
    steps = [(p, *next(rivals.reabk(A, b, x, b, [draw], alpha))) for p, draw in draws]
    z_error, x_error, first_z_error = _extended_errors(system, steps)

    def contraction(beta):
        return 1 - (2 * alpha - alpha**2 * beta) * (1 - rate(system))

    from_z = (1 + 1 / epsilon) * alpha**2 * row_beta * z_error / system.frobenius2
    for_z = Measured(z_error, contraction(column_beta) * first_z_error, first_z_error)
    for_x = Measured(x_error, (1 + epsilon) * contraction(row_beta) * system.error2(x) + from_z, system.error2(x))
    return for_z, for_x


def sides_for_rcd(system):
    """In the norm ‖A·‖. It is also coordinate descent on the definite system AᵀAx = Aᵀb."""
    A, b, x = _A_b_and_x0(system)
    mean = sum(p * norm2(A @ (next(rivals.rcd(A, b, x, [j])) - system.solution)) for p, j in by_norm(A.T))
    start = norm2(A @ (x - system.solution))
    return Measured(mean, rate(system) * start, start)


def sides_for_cimmino(system, relaxation):
    A, b, x = _A_b_and_x0(system)
    removed = relaxation * (2 - relaxation) * sum(rivals.distances(A, b, x).values()) / len(b)
    start = system.error2(x)
    return Measured(system.error2(next(rivals.cimmino(A, b, x, relaxation))), start - removed, start)


def of_accelerated_rk(unit_rows, least_eigenvalue, error, steps):
    """In floats. The least eigenvalue is the least nonzero one of AᵀA."""
    start = norm2(np.linalg.pinv(unit_rows, 1e-10).T @ error)
    half_rate = math.sqrt(least_eigenvalue) / (2 * len(unit_rows))
    return 4 * least_eigenvalue * start / ((1 + half_rate) ** steps - (1 - half_rate) ** steps) ** 2


def sides_for_accelerated_rk(system, steps):
    """In floats, with the rows at unit length."""
    A, least = _unit_rows_and_sigma_min2(system)
    error = (system.x0 - system.solution).astype(float)
    least *= 1 - SPECTRAL_ERROR  # With one row, the method would otherwise divide zero by zero.
    runs = (rivals.accelerated_rk(A, 0 * A[:, 0], error, rows, least) for rows in product(range(len(A)), repeat=steps))
    mean = np.mean([norm2([*run][-1]) for run in runs])
    return Measured(mean, of_accelerated_rk(A, least, error, steps), norm2(error))


def weights_of_reblock(A, block_size, regularization):
    """W, in floats."""
    blocks = [list(J) for J in combinations(range(len(A)), block_size)]
    W = np.zeros((len(A), len(A)))
    for J in blocks:
        W[np.ix_(J, J)] += np.linalg.inv(A[J] @ A[J].T + regularization * block_size * np.eye(block_size))
    return W / len(blocks)


def sides_for_reblock(A, block_size, regularization):
    """κ(W) and its bound, in floats."""
    condition = np.linalg.cond(weights_of_reblock(A, block_size, regularization))
    return Measured(condition, 1 + max(map(norm2, A)) / regularization, start=0)
