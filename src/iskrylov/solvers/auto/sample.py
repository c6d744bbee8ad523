"""Solving a tall system from a sample of its rows, and adding the rows that the answer turns out to miss."""

import math

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.auto.factorizations import ILL_CONDITIONED, Factorization
from iskrylov.solvers.normal_equations import Factored, solved_together
from iskrylov.toolkit import Steps, as_matrix, norm

_ROUNDS, _CHEAP = 4, 2e6


class Sampled(Factorization):
    """The normal equations on a sample of a tall dense matrix."""

    def price(self) -> float:
        # All the rows average their rounding errors away, which is worth a millisecond or two.
        cheap = not self.task.own_tolerance and self.costs.direct() < _CHEAP
        return math.inf if cheap or self.task.slope is not None else self.costs.sample()

    def steps(self) -> Steps:
        rows = self.costs.sample_rows()
        self.announce("normal-equations", f" on a sample of {rows} rows", sample=rows)
        return _solve_from_sample(self.task, rows, self.race.handed_over())


def _solve_from_sample(task: Task, count: int, x: np.ndarray) -> Steps:
    """Yield the sample's solution nearest to x, for the driver to check against every row.

    It gives up, having yielded no new x, if the sample itself has no solution or is too ill-conditioned.
    """
    matrix, (m, n) = task.matrix, task.matrix.shape
    if "sample" not in matrix.kept:
        chosen, rows = matrix.sample_rows(count, task.rng)
        matrix.kept["sample"] = chosen, rows, Factored(as_matrix(rows, threads=matrix.threads).in_memory("auto"))
    chosen, rows, factored = matrix.kept["sample"]
    passes = 0.0
    for round_number in range(_ROUNDS):
        if round_number:
            factored = Factored(as_matrix(rows, threads=matrix.threads).in_memory("auto"))
        sample, b, latest, previous = factored.matrix, task.b[chosen], x, math.inf
        if ILL_CONDITIONED < factored.condition < math.inf or not factored.is_faithful()[0]:
            yield Step(x, passes, 0, provisional=True)
            return
        task.full_rank = (factored.definite and bool(sample.squared_norms()[1].all())) or None
        if task.full_rank and task.sides is not None and matrix.storage == "memory" and not round_number:
            latest = solved_together(task, factored, chosen)
        enough = 0.01 * task.tolerance * math.sqrt(len(chosen) / m)
        while True:
            change, residual, made = factored.correction(b, latest)
            passes += made * len(chosen) / m
            if residual <= enough or not residual < 0.5 * previous:
                break
            latest, previous = latest + change, residual
        if not residual <= max(100 * enough, 30 * matrix.eps * (norm(b) + sample.frobenius * norm(latest) / n**0.5)):
            yield Step(x, passes, 0, provisional=True)
            return
        x = latest
        yield Step(
            x,
            passes,
            1,
            idle=True,
            error=factored.error(x, 0.0, True) + norm(change) if task.full_rank else math.nan,
        )
        if round_number + 1 < _ROUNDS:
            more, more_rows = matrix.worst_rows(task.b, x, n // 2 + 32, task.rng)
            chosen, rows = np.concatenate([chosen, more]), np.concatenate([rows, more_rows])
            passes = float(matrix.storage == "memory")
