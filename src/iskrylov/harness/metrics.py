"""What else a study may measure. A metric is a function of x and a `Problem` that has A, b and the true x."""

import math

import numpy as np

from iskrylov.core.problem import Problem


def residual(x: np.ndarray, problem: Problem) -> float:
    """The relative residual, ‖b − Ax‖/‖b‖; or that of the problem's objective."""
    if hasattr(problem.objective, "residual"):
        return float(problem.objective.residual(x, problem))
    return float(np.linalg.norm(problem.b - problem.A @ x) / (np.linalg.norm(np.asarray(problem.b)) or 1))


def normal_residual(x: np.ndarray, problem: Problem) -> float:
    """The relative residual of the normal equations, ‖Aᴴ(b − Ax)‖/‖Aᴴb‖."""
    A = problem.A
    b = np.asarray(problem.b)
    at_x = np.linalg.norm(A.T @ (b - A @ x).conj())
    at_zero = np.linalg.norm(A.T @ b.conj())
    return float(at_x / (at_zero or 1))


def psnr(x: np.ndarray, problem: Problem) -> float:
    """The peak signal-to-noise ratio in dB, where the peak is the largest modulus in the true x."""
    mean_square = np.mean(abs(x - problem.x) ** 2)
    if not mean_square:
        return math.inf
    peak = abs(np.asarray(problem.x)).max()
    return float(10 * np.log10(peak**2 / mean_square))
