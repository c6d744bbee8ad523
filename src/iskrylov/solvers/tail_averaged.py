"""Randomized Kaczmarz with its iterates averaged."""

from collections import deque
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.solvers.column_action import by_norm
from iskrylov.solvers.kaczmarz import inverse_norms2
from iskrylov.toolkit import Steps, StoredMatrix, add_row, kernel, project_row, traits

_MARKS_PER_DOUBLING = 16


@traits(robust=True)
def tail_averaged_rk(task: Task) -> Steps:
    """The mean of RK's iterates over the last half of the run. Tends to A†b (Epperly, Goldshlager and Webber, 2024).

    With noise in b, the iterates xᵏ of `rk` wander about the least-squares solution. After t iterations this returns
    their mean over t/2 < k ≤ t, whose squared error falls like 1/t.

    Cost:
        6 flops for each entry of the row, which is 1/m of a pass. It keeps about 17 sums of iterates.

    Reference:
        Epperly, Goldshlager and Webber, "Randomized Kaczmarz with tail averaging" (2024).

    Departures:
        The iterates are summed between marks, and the tail starts at the last mark in the first half. That is the
        middle itself at `maxiter` and in the first 64 iterations, and otherwise within 3% of the run.
    """
    return _steps(task, task.matrix.in_memory("tail-averaged-rk"))


def _steps(task: Task, matrix: StoredMatrix) -> Steps:
    x = task.x0
    rows = by_norm(matrix, task.rng)
    weights = inverse_norms2(matrix)
    middle = task.maxiter // 2
    tail = _Tail(len(x), np.promote_types(x.dtype, np.float64))
    done = 0
    while True:
        mark = _next_mark(done, middle)
        chosen = rows.take(min(task.stride, mark - done))
        _project(matrix.rows, task.b, weights, x, chosen, done - tail.last_mark, tail.lag)
        done += len(chosen)
        if done == mark:
            tail.add_mark(x, done)
        mean = tail.mean(x, done)
        yield Step(mean, len(chosen) / len(task.b), len(chosen))


def _next_mark(done: int, middle: int) -> int:
    """Marks are evenly spaced between one power of two and the next, and there is one more at the `middle`."""
    next_power_of_two = 1 << done.bit_length()
    spacing = max(1, next_power_of_two // (2 * _MARKS_PER_DOUBLING))
    mark = (done // spacing + 1) * spacing
    return min(mark, middle) if done < middle else mark


class _Tail:
    """The sum of the iterates since the last mark in the first half of the run.

    The iterates between two marks are a stretch, and only their sum is kept. Over the stretch that is still open, that
    is their number times x, less `lag`.
    """

    def __init__(self, n: int, dtype: np.dtype) -> None:
        self.lag = np.zeros(n, dtype)
        self.last_mark = 0
        self._start = 0
        self._stretches: deque[tuple[int, np.ndarray]] = deque()
        """Where each ends, and its sum."""
        self._sum_of_stretches = np.zeros(n, dtype)

    def add_mark(self, x: np.ndarray, done: int) -> None:
        self._stretches.append((done, self._times_open_stretch(x, done) - self.lag))
        self.lag[:] = 0
        self.last_mark = done
        self._drop_first_half(done)
        # It is summed afresh, so that the rounding from taking stretches away does not pile up.
        self._sum_of_stretches = np.sum([total for _, total in self._stretches], axis=0)

    def mean(self, x: np.ndarray, done: int) -> np.ndarray:
        self._drop_first_half(done)
        total = self._sum_of_stretches + self._times_open_stretch(x, done) - self.lag
        return total / (done - self._start)

    def _times_open_stretch(self, x: np.ndarray, done: int) -> np.ndarray:
        return (done - self.last_mark) * x.astype(self.lag.dtype)

    def _drop_first_half(self, done: int) -> None:
        while self._stretches and self._stretches[0][0] <= done // 2:
            self._start, total = self._stretches.popleft()
            self._sum_of_stretches -= total


@kernel
def _project(
    A: Any, b: np.ndarray, weights: np.ndarray, x: np.ndarray, rows: np.ndarray, before: int, lag: np.ndarray
) -> None:
    """`lag` sums x less each earlier iterate of the stretch, which costs a sparse row no more than its entries."""
    for k in range(len(rows)):
        i = np.int64(rows[k])
        move = project_row(A, i, b[i], weights[i], x) * weights[i]
        add_row(A, i, (before + k) * move, lag)
