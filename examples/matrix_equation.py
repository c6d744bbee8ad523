"""AXB = C, whose unknown is a matrix: an objective, a problem and a solver. own.toml runs it."""

import numpy as np

import iskrylov


class MatrixEquation(iskrylov.Objective):
    """The X of least norm with AXB = C. C is the problem's b, and B is in its data."""

    name = "AXB = C"

    def residual(self, X, problem):
        return np.linalg.norm(problem.b - problem.A @ X @ problem.data["B"]) / np.linalg.norm(problem.b)

    def solution(self, problem):
        return np.linalg.pinv(problem.A) @ problem.b @ np.linalg.pinv(problem.data["B"])

    def examples(self, rng):
        return [gaussian(rng, m=4, n=2, p=3, q=5), gaussian(rng, m=2, n=4, p=2, q=6)]


def gaussian(rng, *, m=60, n=20, p=10, q=40):
    """A is m×n, X is n×p and B is p×q."""
    A = rng.standard_normal((m, n))
    X = rng.standard_normal((n, p))
    B = rng.standard_normal((p, q))
    return iskrylov.Problem(A, A @ X @ B, X, objective=MatrixEquation, data={"B": B})


def row_action(task, *, block_size=1):
    """Move along Aᵀ(C − AXB)Bᵀ for a few random rows of A, as far as lowers the error most."""
    A = task.A
    B = task.problem.data["B"]
    C = task.b
    X = task.x0
    while True:
        rows = task.rng.integers(len(A), size=block_size)
        R = C[rows] - A[rows] @ X @ B
        D = A[rows].T @ R @ B.T
        if D.any():
            X += np.sum(R**2) / np.sum(D**2) * D
        yield iskrylov.Step(X, passes=block_size / len(A))


row_action.objectives = [MatrixEquation]
