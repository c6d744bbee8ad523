"""Conjugate gradients (Hestenes and Stiefel, 1952)."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from iskrylov import Step, Task
from iskrylov.objectives.positive_definite import INDEFINITE
from iskrylov.solvers.lsqr import has_drifted
from iskrylov.toolkit import FlopCounter, Matrix, Preconditioner, Steps, kernel, norm, notes, traits

Operator = Callable[[np.ndarray], np.ndarray]

definite = traits(objectives=["positive-definite"], monotone=True)

_ROUNDINGS = 100.0
_VECTOR_FLOPS = 10
"""For each entry of x in an iteration: two inner products and three updates."""

# It yields after the flops of this many products with A, and at least these flops, so that it can be left early.
_STRETCH_PRODUCTS = 16
_STRETCH_FLOPS = 4e6

_BAD_PRECONDITIONER = "the preconditioner is singular or indefinite, and cg needs a positive definite one"
_NOT_HERMITIAN = (
    "cg has stalled, since the preconditioner is not symmetric or Hermitian: it is off by {:.0e} of its size. That is "
    "usual for an incomplete LU factorization, which suits gmres, without this objective"
)
_ITERATIONS_OF_GRACE = 20
"""It has stalled if its residual has not halved in the later half of its iterations, and this many more."""
_MOST_ASYMMETRY = 1e-4
"""One that is applied in single precision is well within this."""


@traits(tuning_ranges={})
@definite
def cg(task: Task, *, left: Any = None) -> Steps:
    """Conjugate gradients. `left` is its preconditioner, which is to be Hermitian, positive definite and near A⁻¹.

    For a positive definite A, it minimises the error in the norm of A over a Krylov space. With M for the
    preconditioner:

        z = Mr and ρ = rᴴz
        p ← z + (ρ/ρ_old)p
        α = ρ/pᴴAp
        x ← x + αp and r ← r − αAp

    Args:
        left: M, in any form that `solve` takes for a preconditioner. By default it is the identity.

    Cost:
        One product with A, about 10n more flops, and a product with M, whose flops are not known or counted.

    Reference:
        Hestenes and Stiefel, "Methods of conjugate gradients for solving linear systems" (1952).

    Departures:
        Under `solve`, it starts afresh if r has drifted from the true residual. It ends if it stalls with an M
        that is not Hermitian.
    """
    if left is None:
        return conjugate_gradients(task)
    return with_users_preconditioner(task, Preconditioner("left", left, len(task.b), task.b.dtype).times)


def with_users_preconditioner(task: Task, inverse: Operator) -> Steps:
    """CG, which ends if it stalls with a preconditioner that is not Hermitian. One that is nearly so often works."""
    size = norm(inverse(task.b)) / (norm(task.b) or 1) * task.matrix.frobenius
    scale = 1 / size if 0 < size < math.inf else 1.0  # It is for the user's A, which may have been scaled.

    @np.errstate(over="ignore", invalid="ignore")  # CG itself says so if the result is out of range.
    def preconditioned(r: np.ndarray) -> np.ndarray:
        return (scale * inverse(r)).astype(r.dtype, copy=False)

    iterations = 0
    halved_at = 0
    level_when_halved = math.inf
    is_trusted = False
    for step in conjugate_gradients(task, preconditioned):
        yield step
        if is_trusted or not isinstance(step, Step):
            continue
        iterations += step.iterations
        if step.estimate < level_when_halved / 2:
            level_when_halved = step.estimate
            halved_at = iterations
        if iterations >= 2 * halved_at + _ITERATIONS_OF_GRACE:
            asymmetry = _asymmetry(inverse, task.b)
            if asymmetry > _MOST_ASYMMETRY:
                yield notes.Failure(_NOT_HERMITIAN.format(asymmetry))
                return
            is_trusted = True


def _asymmetry(inverse: Operator, b: np.ndarray) -> float:
    """How far uᴴMv is from (Mu)ᴴv, for two random vectors, as a share of its usual size."""
    u, v = np.random.default_rng(0).standard_normal((2, len(b))).astype(b.dtype)
    image_of_u = inverse(u)
    image_of_v = inverse(v)
    return abs(complex(np.vdot(u, image_of_v)) - complex(np.vdot(image_of_u, v))) / (norm(image_of_v) or 1)


class Factor(NamedTuple):
    """What applies the inverse of a factored matrix, and the flops of that. `flops` has those of making it."""

    inverse: Operator
    inverse_flops: float
    flops: FlopCounter


def with_factor(task: Task, factor: Factor, product: Operator | None = None) -> Steps:
    """CG, with this for its preconditioner."""
    yield notes.Work(flops=factor.flops.take())
    yield from conjugate_gradients(task, factor.inverse, factor.inverse_flops, product)


def scaled_inverse(inverse: Operator, units: np.ndarray) -> Operator:
    """With S = diag(units), S⁻¹MS⁻¹ is to SAS what the preconditioner M is to A."""
    return lambda r: inverse(r / units) / units


def unit_diagonal(matrix: Matrix) -> np.ndarray:
    """The symmetric scaling that gives A one. A zero on it counts as the largest entry."""
    diagonal = matrix.diagonal()
    return np.where(diagonal > 0, diagonal, max(diagonal.max(), 0) or matrix.frobenius) ** -0.5


def jacobi_cg(task: Task) -> Steps:
    """With the diagonal as the preconditioner, unless that is nearly constant."""
    weights = (unit_diagonal(task.matrix) ** 2).astype(task.b.real.dtype)
    if weights.max() < 2 * weights.min():
        yield from conjugate_gradients(task)
    else:
        yield from conjugate_gradients(task, weights.__mul__, inverse_flops=len(weights))


def conjugate_gradients(
    task: Task, inverse: Operator | None = None, inverse_flops: float = 0.0, product: Operator | None = None
) -> Steps:
    """Under `solve` it restarts if its residual has drifted from the true one.

    Applying the preconditioner takes `inverse_flops`, and `product` may stand in for A's own.
    """
    matrix = task.matrix
    product = product or matrix.matvec
    x = task.x0
    iteration_flops = matrix.product_flops + _VECTOR_FLOPS * len(x) + inverse_flops
    stretch = max(_STRETCH_PRODUCTS * matrix.product_flops, _STRETCH_FLOPS) / iteration_flops
    r = task.residual(x)
    p = np.zeros_like(x)
    residual2 = norm(r) ** 2
    previous_rho = math.inf
    limits = task.yield_at
    count = 0
    removed = 0.0
    while residual2 > 0:
        if inverse is None:
            z = r
            rho = residual2
        else:
            z = inverse(r).astype(r.dtype, copy=False)
            rho = _inner(r, z)
        if not 0 < rho < math.inf:
            if residual2 > matrix.eps**2 * norm(task.b) ** 2:
                yield notes.Failure(_BAD_PRECONDITIONER)
            break

        _update_direction(p, z, rho / previous_rho)
        q = product(p)
        curvature = _inner(p, q)
        if not curvature > 0:
            yield notes.Work(passes=1)
            rounding = _ROUNDINGS * matrix.entry_eps * matrix.frobenius * norm(p) ** 2
            if curvature < -rounding:
                yield notes.Failure(INDEFINITE)
            break

        residual2 = _update_x_and_r(x, r, p, q, rho / curvature)
        residual = math.sqrt(residual2)
        previous_rho = rho
        count += 1
        removed += rho * rho / curvature
        is_within_limits = count < min(limits.iterations, limits.rows / len(r), stretch) and removed < limits.removed
        if is_within_limits and limits.low < residual < limits.high:
            continue

        yield Step(x, count, count, residual, removed, flops=count * iteration_flops)
        limits = task.yield_at
        count = 0
        removed = 0.0
        if has_drifted(task, residual):
            r = task.residual(x)
            residual2 = norm(r) ** 2
            previous_rho = math.inf
    yield Step(x, count, count, math.sqrt(residual2), removed, idle=True, flops=count * iteration_flops)


@kernel
def _inner(u: np.ndarray, v: np.ndarray) -> float:
    total = 0.0
    for j in range(len(u)):
        total += (np.conj(u[j]) * v[j]).real
    return total


@kernel
def _update_direction(p: np.ndarray, z: np.ndarray, beta: float) -> None:
    for j in range(len(p)):
        p[j] = z[j] + beta * p[j]


@kernel
def _update_x_and_r(x: np.ndarray, r: np.ndarray, p: np.ndarray, q: np.ndarray, alpha: float) -> float:
    """Return ‖r‖²."""
    total = 0.0
    for j in range(len(x)):
        x[j] += alpha * p[j]
        r[j] -= alpha * q[j]
        total += (np.conj(r[j]) * r[j]).real
    return total
