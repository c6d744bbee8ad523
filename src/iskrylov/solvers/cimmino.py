"""Cimmino's method."""

import numpy as np

from iskrylov import Step, Task
from iskrylov.toolkit import Matrix, Steps, norm, notes, real_number, traits

_LANCZOS_STEPS, _SETTLED = 30, 0.01
_SAFE = 1.9
"""Beyond 2/λmax the iteration diverges, and Lanczos finds λmax from below."""


@traits(objectives=["nearest"])
def cimmino(task: Task, *, relaxation: float | None = None) -> Steps:
    """Step by the mean of the projections onto all rows. For consistent systems (Cimmino, 1938).

    By default the relaxation is the best fixed one, 2m/(λmin + λmax), by an estimate of the spectrum.
    """
    matrix, (m, n) = task.matrix.in_memory("cimmino"), task.matrix.shape
    if relaxation is not None and real_number("relaxation", relaxation) == 0:
        raise ValueError("relaxation must be more than 0")

    def steps() -> Steps:
        units = np.where(matrix.norms2 > 0, matrix.balance.unit_rows, 0.0)
        scaled, b, x = matrix.rescaled(units, np.ones(n)), (units * task.b).astype(matrix.dtype), task.x0
        length, passes = _best_length(scaled, task.rng) if relaxation is None else (relaxation / m, 0)
        yield notes.Work(passes)
        yield notes.Choice(options={"relaxation": length * m})
        r, d = np.empty_like(b), np.empty_like(x)
        while True:
            count = task.stride
            with np.errstate(all="ignore"):
                for _ in range(count):
                    d[:] = 0
                    scaled.fused(1.0, b, x, r, d)
                    x += length * d
            yield Step(x, count, count)

    return steps()


def _best_length(matrix: Matrix, rng: np.random.Generator) -> tuple[float, int]:
    """From the extreme Ritz values of AᴴA on A's row space; then the passes made."""
    r = rng.standard_normal(matrix.shape[0]).astype(matrix.dtype)
    v, before = matrix.rmatvec(r), np.zeros(matrix.shape[1], matrix.dtype)
    T, size, largest = np.zeros((_LANCZOS_STEPS + 1,) * 2), norm(v), 0.0
    for k in range(_LANCZOS_STEPS):
        v, w = v / size, np.zeros_like(v)
        matrix.fused(0.0, r, -v, r, w)
        T[k, k] = norm(r) ** 2
        v, before = w - float(T[k, k]) * v - float(T[k, k - 1]) * before, v
        T[k + 1, k] = size = norm(v)
        values, vectors = np.linalg.eigh(T[: k + 1, : k + 1])
        largest = values[-1] + min(size * abs(vectors[-1, -1]), _SETTLED * values[-1])
        if size <= matrix.eps**0.5 * largest or (k >= 8 and size * abs(vectors[-1, -1]) < _SETTLED * largest):
            break
    return float(min(2 / (largest + values[0]), _SAFE / largest)), k + 2
