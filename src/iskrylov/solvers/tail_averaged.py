"""Randomized Kaczmarz with its iterates averaged."""

from collections import deque
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.column_action import by_norm
from iskrylov.solvers.kaczmarz import inverse_norms2
from iskrylov.toolkit import Steps, add_row, kernel, project_row, traits

_MARKS_PER_DOUBLING = 16


@traits(robust=True)
def tail_averaged_rk(task: Task) -> Steps:
    """The mean of RK's iterates over the last half of the run. Tends to A†b (Epperly, Goldshlager and Webber, 2024).

    The iterates are summed between marks, and the tail starts at the last mark in the first half. That is the
    middle itself at `maxiter` and in the first 64 iterations, and otherwise within 3% of the run.
    """
    matrix = task.matrix.in_memory("tail-averaged-rk")

    def steps() -> Steps:
        x, rows, weights = task.x0, by_norm(matrix, task.rng), inverse_norms2(matrix)
        wide, middle = np.promote_types(x.dtype, np.float64), task.maxiter // 2
        stretches: deque[tuple[int, np.ndarray]] = deque()
        """Where each one ends, and the sum of its iterates."""
        lag, tail = np.zeros(len(x), wide), np.zeros(len(x), wide)
        done = opened = start = 0
        while True:
            spacing = max(1, (1 << done.bit_length()) // (2 * _MARKS_PER_DOUBLING))
            mark = min(done - done % spacing + spacing, middle if done < middle else 2**62)
            chosen = rows.take(min(task.stride, mark - done))
            _project(matrix.rows, task.b, weights, x, chosen, done - opened, lag)
            done += len(chosen)
            if done == mark:
                stretches.append((done, (done - opened) * x.astype(wide) - lag))
                lag[:], opened = 0, done
                while stretches and stretches[0][0] <= done // 2:
                    start = stretches.popleft()[0]
                tail = np.sum([total for _, total in stretches], axis=0)
            while stretches and stretches[0][0] <= done // 2:
                start, total = stretches.popleft()
                tail -= total
            mean = (tail + (done - opened) * x.astype(wide) - lag) / (done - start)
            yield Step(mean, len(chosen) / len(task.b), len(chosen))

    return steps()


@kernel
def _project(
    A: Any, b: np.ndarray, weights: np.ndarray, x: np.ndarray, rows: np.ndarray, before: int, lag: np.ndarray
) -> None:
    """`lag` sums x less each earlier iterate of the stretch, which costs a sparse row no more than its entries."""
    for k in range(len(rows)):
        i = np.int64(rows[k])
        move = project_row(A, i, b[i], weights[i], x) * weights[i]
        add_row(A, i, (before + k) * move, lag)
