"""A b with several columns. Each is solved and judged by itself, on one matrix, in which solvers keep their set-up."""

import math
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from iskrylov.core.result import Result
from iskrylov.core.step import Remark, Step, Steps
from iskrylov.core.task import Task
from iskrylov.driver.call import Call
from iskrylov.driver.run import Start
from iskrylov.matrices.base import Matrix, not_finite, read_only, widened
from iskrylov.matrices.convert import as_numbers


def each_column(call: Call, A: Any, matrix: Matrix, B: np.ndarray, x0: Any, x_true: Any, began: float) -> Result:
    """x₀ is one vector for all, or has a column for each; so has `x_true`."""
    if call.callback is not None:
        raise TypeError("a callback follows one right-hand side: solve the columns of b one by one")
    count, results = B.shape[1], list[Result]()
    starts, solutions = _columns_of("x0", x0, count), _columns_of("x_true", x_true, count)
    if len(B) != matrix.shape[0]:
        raise ValueError(f"b has {len(B)} rows, but A has {matrix.shape[0]}")
    if not np.isfinite(B := read_only(np.asfortranarray(B, matrix.dtype))).all():
        raise not_finite("b", B)
    problems = [call.problem(matrix, b, start) for b, start in zip(B.T, starts, strict=True)]
    B = B if len(B) == problems[0].shape[0] else read_only(np.array([problem.b for problem in problems]).T)
    together = not any(problem.b_shift or problem.x_shift for problem in problems)
    call, set_up, ahead = replace(call, rng=np.random.default_rng(call.rng)), perf_counter() - began, dict[int, Any]()
    for k, problem in enumerate(problems):
        start, checked = ahead.get(k, (call.start, ()))
        rest = B[:, k:] if together and not ahead else None
        own = replace(call, start=start, earlier_solves=call.earlier_solves + k)
        result, said = own.solve(A, problem, solutions[k], perf_counter(), rest, checked)
        results.append(result)
        if said.later_columns:
            began = perf_counter()
            remark = Remark(stage="".join(said.stages[-1:]), method=said.method, options=said.options, aim=said.aim)
            checks = _checked_together(problem.matrix, B[:, k + 1 :], said.later_columns, problem.consistent)
            for j, step, checked in zip(range(k + 1, count), said.later_columns, checks, strict=True):
                if said.full_rank or not problems[j].x0_norm:  # Otherwise the answer depends on the start.
                    ahead[j] = _offering(call.start, remark, step), checked
            set_up += perf_counter() - began
    short = [k for k, result in enumerate(results) if not result.converged]
    telling = results[short[0]] if short else max(results, key=lambda result: len(result.message))
    return Result(
        x=np.column_stack([result.x for result in results]),
        status=telling.status,
        message=f"{len(short)} of {count} columns fell short, the first being column {short[0]}: {telling.message}"
        if short
        else telling.message,
        iterations=sum(result.iterations for result in results),
        passes=sum(result.passes for result in results),
        seconds=set_up + sum(result.seconds for result in results),
        residual_norm=math.hypot(*(result.residual_norm for result in results)),
        residual_sampled=telling.residual_sampled,
        error_estimate=_Together(results),  # type: ignore[arg-type]
        method=results[-1].method,
        options=results[-1].options,
        stages=tuple(dict.fromkeys(stage for result in results for stage in result.stages)),
        from_lsqr=any(result.from_lsqr for result in results),
        columns=tuple(results),
    )


def _columns_of(name: str, value: Any, count: int) -> list[Any]:
    """For each column of b."""
    array = None if value is None else as_numbers(name, value)
    if array is None or array.ndim != 2 or array.shape[1] == 1:
        return [array] * count
    if array.shape[1] != count:
        raise ValueError(f"{name} has {array.shape[1]} columns, but b has {count}")
    return list(array.T)


def _offering(start: Start, remark: Remark, step: Step) -> Start:
    """The solver, after the step that it found for this column while it solved an earlier one."""

    def steps(task: Task) -> Steps:
        yield step
        yield from start(task)

    return lambda task: remark.then(steps(task))


def _checked_together(matrix: Matrix, B: np.ndarray, steps: list[Step], consistent: bool) -> Any:
    """For each column, `Goal.checked`. Products with all the columns at once run at BLAS's speed."""
    A, X = matrix.explicit().public, np.array([step.x for step in steps], matrix.dtype)
    R = B.T - (A @ widened(X).T).T
    if consistent:
        return [((x, r, None),) for x, r in zip(X, R, strict=True)]
    pairs = (X, R), (0 * X, widened(B.T))
    return zip(*(zip(xs, rs, (rs.conj() @ A).conj(), strict=True) for xs, rs in pairs), strict=True)


@dataclass
class _Together:
    results: list[Result]

    def __float__(self) -> float:
        return math.hypot(*(result.error_estimate for result in self.results))
