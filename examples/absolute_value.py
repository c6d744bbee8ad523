"""The absolute value equation Ax − |x| = b: an objective, a problem and two solvers. own.toml runs it."""

import numpy as np
import scipy.linalg

import iskrylov


class AbsoluteValue(iskrylov.Objective):
    """The x with Ax − |x| = b."""

    name = "Ax − |x| = b"

    def residual(self, x, problem):
        return np.linalg.norm(problem.A @ x - abs(x) - problem.b) / np.linalg.norm(problem.b)

    def examples(self, rng):
        return [solvable(rng, n=n) for n in (1, 2, 5)]


def solvable(rng, *, n=100, least=1.5):
    """A's singular values are at least `least`. If that is above 1, there is just one solution."""
    U = np.linalg.qr(rng.standard_normal((n, n))).Q
    V = np.linalg.qr(rng.standard_normal((n, n))).Q
    A = U * np.linspace(least, 3 * least, n) @ V
    x = rng.standard_normal(n)
    return iskrylov.Problem(A, A @ x - abs(x), x, objective=AbsoluteValue)


def picard(task):
    """x ← A⁻¹(|x| + b), with one factorization."""
    factor = scipy.linalg.lu_factor(task.A)
    x = task.x0
    while True:
        x = scipy.linalg.lu_solve(factor, abs(x) + task.b)
        yield x


def newton(task):
    """Mangasarian's generalized Newton method, with a new factorization at each step."""
    x = task.x0
    while True:
        x = np.linalg.solve(task.A - np.diag(np.sign(x)), task.b)
        yield x


picard.objectives = [AbsoluteValue]
newton.objectives = [AbsoluteValue]
