"""The x* of the sparse objective, by Newton's method on the dual problem. It shares nothing with the solvers.

With z = Aᴴy, x = shrink(z) is the minimiser just if Ax = b. So the dual's gradient is the residual, and its Hessian is
ADAᴴ, where D is the derivative of the soft threshold.
"""

import math

import numpy as np

from iskrylov.toolkit import Matrix, norm

_MOST_STEPS = 1000
_ROUNDINGS = 8
# Within this many times its rounding, the residual is given this many more steps to improve.
_NEAR_ROUNDING = 100
_STEPS_WITHOUT_GAIN = 2
_REGULARIZATION = 1e-3
_CG_RTOL = 1e-4
_LINE_SEARCH_RTOL = 1e-8


def minimiser_by_dual(matrix: Matrix, b: np.ndarray, weight: float) -> tuple[np.ndarray, float]:
    """For unit rows and a unit b. Return the x = shrink(Aᴴy) that came nearest to solving Ax = b, and ‖b − Ax‖."""
    z = np.zeros(matrix.shape[1], b.dtype)
    best_x = z
    best_residual = math.inf
    best_step = 0
    for count in range(_MOST_STEPS):
        x = _shrink(z, weight)
        r = b - matrix.matvec(x)
        residual = norm(r)
        if residual < best_residual:
            best_x = x
            best_residual = residual
            best_step = count
        rounding = _ROUNDINGS * matrix.eps * (1 + norm(x) + weight)
        has_settled = count > best_step + _STEPS_WITHOUT_GAIN and best_residual < _NEAR_ROUNDING * rounding
        if residual <= rounding or has_settled:
            break

        change_in_y = _newton_direction(matrix, z, r, weight, rounding)
        u = matrix.rmatvec(change_in_y)
        descent = np.vdot(change_in_y, r).real
        # An inconsistent b lies partly outside the range, where the dual falls without end.
        if not (descent > 0 and norm(u) > math.sqrt(matrix.eps) * norm(change_in_y)):
            break
        z = z + u * _step_length(z, u, x, descent, weight)
    return best_x, best_residual


def _shrink(z: np.ndarray, weight: float) -> np.ndarray:
    return z * (1 - weight / np.maximum(abs(z), weight or 1))


def _newton_direction(matrix: Matrix, z: np.ndarray, r: np.ndarray, weight: float, atol: float) -> np.ndarray:
    """By CG. For a complex z, D is linear only over the reals, so each entry is taken as two real ones."""
    from scipy.sparse.linalg import LinearOperator, cg

    shift = _REGULARIZATION * min(1.0, norm(r)) / (1 + weight)

    def hessian(parts: np.ndarray) -> np.ndarray:
        y = np.ascontiguousarray(parts).view(r.dtype)
        u = np.where(abs(z) >= weight, matrix.rmatvec(y), 0)
        if u.dtype.kind == "c":  # The threshold also holds back the part of u that turns z.
            u -= 1j * weight * z * (u * z.conj()).imag / np.maximum(abs(z), weight or 1) ** 3
        return (matrix.matvec(u) + shift * y).view(float)

    parts_of_r = r.view(float)
    size = len(parts_of_r)
    system = LinearOperator((size, size), hessian, dtype=float)
    direction, _ = cg(system, parts_of_r, rtol=_CG_RTOL, atol=atol, maxiter=4 * size + 20)
    return direction.view(r.dtype)


def _step_length(z: np.ndarray, u: np.ndarray, x: np.ndarray, descent: float, weight: float) -> float:
    """1, unless the dual has its minimum sooner."""
    from scipy.optimize import brentq

    def slope(t: float) -> float:
        return np.vdot(u, _shrink(z + t * u, weight) - x).real - descent

    if slope(1.0) <= 0:
        return 1.0
    return brentq(slope, 0, 1, xtol=1e-300, rtol=_LINE_SEARCH_RTOL, disp=False)
