"""Damped least squares for methods that leave A's row space, where no residual can see their errors.

A stacked on λI has full rank only on paper. If A has a null space, an error g in the gradient puts g/λ² into it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.toolkit import Correction, DampedMatrix, LsqrRun, Steps, norm, traits

_NULL_ERROR = 3e-6
"""The share of x − x₀ that may lie in the null space."""
_MOST_PROBES = 5
_CLEARLY = 300.0
"""One probe settles the matter if it finds the effect of the damping to be this many times too small to count."""


def is_light(matrix: DampedMatrix) -> bool:
    """Whether rounding in the gradient could put more than about √ε·100 of x into a null space."""
    longest2 = max(norms2.max() for norms2 in matrix.top.squared_norms())
    return matrix.damp < 3 * matrix.eps ** (1 / 3) * math.sqrt(longest2)


def bounds_null_error(task: Task, x: np.ndarray) -> bool:
    """Whether the gradient at x is too small to hide a part in the null space. It takes two passes."""
    matrix = task.matrix
    n = len(x)
    r = matrix.residual(task.b, x)
    # λ‖x − x₀‖ is the norm of the last rows' residual, and λ is the norm of any of them.
    return norm(matrix.rmatvec(r)) <= _NULL_ERROR * norm(r[-n:]) * math.sqrt(matrix.squared_norms()[0][-1])


def at_any_damping(solver: Callable[..., Steps], stacks: bool = True) -> Callable[..., Steps]:
    """The solver, made safe for light damping. Unless it `stacks`, it gets any other as a `DampedMatrix`."""

    @traits(takes_damped_matrix=True)
    @wraps(solver)
    def safe(task: Task, **options: Any) -> Steps:
        matrix = task.matrix
        if not isinstance(matrix, DampedMatrix):
            return solver(task, **options)
        if is_light(matrix):
            return _undamped_if_the_same(task, matrix, partial(solver, **options))
        if stacks:
            task = task.replace(matrix=matrix.explicit())
        return solver(task, **options)

    return safe


def _undamped_if_the_same(task: Task, matrix: DampedMatrix, start: Callable[[Task], Steps]) -> Steps:
    """Damping changes x by at most (λ‖A†‖)² of itself, and a solve with a random b measures ‖A†‖."""
    A = matrix.top
    m, n = A.shape
    x0 = task.x0
    rtol = task.normal_tolerance / matrix.frobenius
    probe_rtol = min(rtol, matrix.eps ** (0.5 if task.own_tolerance else 0.9))
    most_effect = matrix.eps ** (1 / 6)
    effect = 0.0
    for _ in range(_MOST_PROBES):
        probe = task.rng.standard_normal(m)
        solving = task.delegate(start, A, probe, lambda y: y, rtol=probe_rtol, least_squares=True, aside=20 * n + 1000)
        for step in solving:
            yield replace(step, x=x0)
            effect_so_far = matrix.damp * norm(step.x)
            if not effect_so_far <= most_effect:
                yield from start(task.replace(matrix=matrix.explicit()))
                return
            effect = max(effect, effect_so_far)
        # One b can all but miss the least singular value, so a near thing is measured again.
        if effect < most_effect / _CLEARLY:
            break

    correction = Correction(x0, A.residual(task.b[:m], x0))
    found = yield from task.delegate(start, A, correction.r, correction.recover, rtol=rtol / 2, least_squares=True)
    x = correction.recover(found.x).astype(x0.dtype)
    yield Step(x, 1.0, 0, idle=True, error=found.error + effect**2 * norm(found.x))
    run = LsqrRun(matrix, task.b, x, norm(task.b))  # It stays in the row space.
    while True:
        step = run.advance(task.yield_at)
        yield step
        if step.optimal:
            return
