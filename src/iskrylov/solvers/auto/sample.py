"""Solving a tall system from a sample of its rows, and adding the rows that the answer turns out to miss."""

import math

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.auto.factorizations import ILL_CONDITIONED
from iskrylov.solvers.normal_equations import Factored
from iskrylov.toolkit import Remark, Steps, StoredMatrix, as_matrix, norm

_ROUNDS = 4


def from_sample(task: Task) -> Steps:
    """Yield the sample's solution nearest to x₀, for the driver to check against every row.

    It gives up, having yielded no new x, if the sample itself has no solution or is too ill-conditioned.
    """
    matrix, (m, n), x = task.matrix, task.matrix.shape, task.x0
    count = min(m, 2 * n + 32)  # Enough random rows to fix x well, if no row is special.
    yield Remark(0, f"normal-equations on a sample of {count} rows", "normal-equations", {"sample": count})

    def factor(chosen: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, StoredMatrix, Factored]:
        sample = as_matrix(rows, threads=matrix.threads).in_memory("auto")
        return chosen, sample, Factored(sample)

    chosen, sample, factored = matrix.cache.once("sample", lambda: factor(*matrix.sample_rows(count, task.rng)))
    passes, later = 0.0, None
    for round_number in range(_ROUNDS):
        b, latest, previous = task.b[chosen], x, math.inf
        if ILL_CONDITIONED < factored.condition < math.inf or not factored.is_faithful(sample)[0]:
            yield Step(x, passes, 0, provisional=True)
            return
        full_rank = (factored.definite and bool(sample.squared_norms()[1].all())) or None
        if full_rank and task.right_hand_sides is not None and matrix.storage == "memory" and not round_number:
            first, *later = factored.solve_all(sample, task.right_hand_sides[chosen], len(chosen) / m, True)
            latest = first.x
        enough = 0.01 * task.tolerance * math.sqrt(len(chosen) / m)
        while True:
            change, residual, made = factored.correction(sample, b, latest)
            passes += made * len(chosen) / m
            if residual <= enough or not residual < 0.5 * previous:
                break
            latest, previous = latest + change, residual
        if not residual <= max(100 * enough, 30 * matrix.eps * (norm(b) + sample.frobenius * norm(latest) / n**0.5)):
            yield Step(x, passes, 0, provisional=True)
            return
        x, error = latest, factored.error(latest, 0.0, True) + norm(change) if full_rank else math.nan
        yield from (Remark(full_rank=full_rank, later_columns=later), Step(x, passes, 1, idle=True, error=error))
        if round_number + 1 < _ROUNDS:
            more, more_rows = matrix.worst_rows(task.b, x, min(m, n // 2 + 32), task.rng)
            chosen, sample, factored = factor(
                np.concatenate([chosen, more]), np.concatenate([sample.public, more_rows])
            )
            passes = float(matrix.storage == "memory")
