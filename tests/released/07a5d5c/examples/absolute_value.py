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
    U, V = (np.linalg.qr(rng.standard_normal((n, n))).Q for _ in range(2))
    A, x = U * np.linspace(least, 3 * least, n) @ V, rng.standard_normal(n)
    return iskrylov.Problem(A, A @ x - abs(x), x, objective=AbsoluteValue)


def picard(task):
    """x ← A⁻¹(|x| + b), with one factorization."""
    factor, x = scipy.linalg.lu_factor(task.A), task.x0
    while True:
        yield (x := scipy.linalg.lu_solve(factor, abs(x) + task.b))


def newton(task):
    """Mangasarian's generalized Newton method, with a new factorization at each step."""
    x = task.x0
    while True:
        yield (x := np.linalg.solve(task.A - np.diag(np.sign(x)), task.b))


picard.objectives = newton.objectives = [AbsoluteValue]
