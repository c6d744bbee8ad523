"""Known methods from their usual statements, for the special cases to be compared with. Each yields x¹, x², …"""

import numpy as np

from iskrylov.verify.exact import norm2, project


def kaczmarz(A, b, x, rows):
    for i in rows:
        if A[i] @ x != b[i]:
            x = x - (A[i] @ x - b[i]) / norm2(A[i]) * A[i]
            yield x


def average_block_kaczmarz(A, b, x, blocks):
    """Necoara's form: a weighted mean of row projections, with his adaptive step."""
    for block in blocks:
        rows = [i for i in block if A[i].any()]
        weights = {i: norm2(A[i]) / sum(norm2(A[j]) for j in rows) for i in rows}
        moves = {i: (A[i] @ x - b[i]) / norm2(A[i]) * A[i] for i in rows}
        spread = sum(weights[i] * norm2(moves[i]) for i in rows)
        if spread:
            mean = sum(weights[i] * moves[i] for i in rows)
            x = x - spread / norm2(mean) * mean
            yield x


def stochastic_cg(A, b, x, sketches):
    p = None
    for S in sketches:
        r = S.T @ (A @ x - b)
        if r.any():
            gradient = A.T @ (S @ r)
            p = -gradient if p is None else -gradient + (gradient @ p) / norm2(p) * p
            x = x + norm2(r) / norm2(p) * p
            yield x


def heavy_ball(A, b, x, sketches, solution):
    """x − α∇f + β(x − x_previous), with the α and β that come nearest to the solution."""
    previous = x
    for S in sketches:
        gradient = A.T @ (S @ (S.T @ (A @ x - b)))
        if gradient.any():
            previous, x = x, x + project(solution - x, [gradient, x - previous])
            yield x


def preconditioned_cg(G, rhs, precondition=lambda r: r):
    """Hestenes and Stiefel, from zero."""
    y = rhs * 0
    r = rhs
    z = precondition(r)
    p = z
    while r @ z != 0:
        rho = r @ z
        alpha = rho / (p @ G @ p)
        y = y + alpha * p
        r = r - alpha * (G @ p)
        z = precondition(r)
        p = z + (r @ z) / rho * p
        yield y


def cgne(A, b, x, precondition=lambda r: r):
    return (x + A.T @ y for y in preconditioned_cg(A @ A.T, b - A @ x, precondition))


def cgls(A, b, x):
    return (x + y for y in preconditioned_cg(A.T @ A, A.T @ (b - A @ x)))


def coordinate_descent(A, b, x, columns):
    for j in columns:
        slope = A[:, j] @ (b - A @ x)
        if slope:
            x = x + slope / norm2(A[:, j]) * (np.arange(len(x)) == j).astype(object)
            yield x
