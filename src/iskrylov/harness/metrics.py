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
    A, b = problem.A, np.asarray(problem.b)
    now, first = (np.linalg.norm(A.T @ r.conj()) for r in (b - A @ x, b))
    return float(now / (first or 1))


def psnr(x: np.ndarray, problem: Problem) -> float:
    """The peak signal-to-noise ratio in dB, where the peak is the largest modulus in the true x."""
    mean_square = np.mean(abs(x - problem.x) ** 2)
    return float(10 * np.log10(abs(np.asarray(problem.x)).max() ** 2 / mean_square)) if mean_square else math.inf
