import numpy as np

import iskrylov


def relaxed_blocks(task, *, step=1.0, block_size=20):
    """Average the projections onto rows drawn by squared norm, and go `step` times as far."""
    A = task.A
    b = task.b
    x = task.x0
    norms2 = np.sum(A**2, axis=1)
    while True:
        rows = task.rng.choice(len(b), block_size, p=norms2 / norms2.sum())
        move = step * ((b[rows] - A[rows] @ x) / norms2[rows]) @ A[rows] / block_size
        x += move
        yield iskrylov.Step(x, block_size / len(b), values={"move": np.linalg.norm(move)})


def theorem(problem, iterations, step, block_size):
    """The mean RSE is at most ρᵏ, where ρ is the greatest contraction over A's singular directions."""
    shares = np.linalg.svd(problem.A, compute_uv=False) ** 2 / np.sum(problem.A**2)
    rates = 1 - 2 * step * shares + step**2 * (shares + (block_size - 1) * shares**2) / block_size
    return rates.max() ** iterations
