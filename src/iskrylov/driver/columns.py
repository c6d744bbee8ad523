"""A b with several columns. Each is solved and judged by itself, on one matrix, in which solvers keep their set-up."""

import math
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from iskrylov.driver.call import Call
from iskrylov.driver.result import Result
from iskrylov.driver.system import matrix_for
from iskrylov.matrices.base import Matrix, not_finite, read_only
from iskrylov.matrices.convert import as_numbers


def each_column(call: Call, A: Any, B: np.ndarray, x0: Any, x_true: Any) -> Result:
    """x₀ is one vector for all, or has a column for each; so has `x_true`."""
    if call.callback is not None:
        raise TypeError("a callback follows one right-hand side: solve the columns of b one by one")
    began, count = perf_counter(), B.shape[1]
    starts, solutions = columns_of("x0", x0, count), columns_of("x_true", x_true, count)
    matrix: Matrix = matrix_for(A, B, starts[0], call.threads)
    if len(B) != matrix.shape[0]:
        raise ValueError(f"b has {len(B)} rows, but A has {matrix.shape[0]}")
    B = read_only(np.asfortranarray(B, matrix.dtype))
    if not np.isfinite(B).all():
        raise not_finite("b", B)
    call.rng, set_up = np.random.default_rng(call.rng), perf_counter() - began
    results = [call.run(matrix, B[:, k], starts[k], solutions[k], B[:, k:]) for k in range(count)]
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
        refereed=any(result.refereed for result in results),
        columns=tuple(results),
    )


def columns_of(name: str, value: Any, count: int) -> list[Any]:
    """For each column of b."""
    array = None if value is None else as_numbers(name, value)
    if array is None or array.ndim != 2 or array.shape[1] == 1:
        return [array] * count
    if array.shape[1] != count:
        raise ValueError(f"{name} has {array.shape[1]} columns, but b has {count}")
    return list(array.T)


@dataclass
class _Together:
    results: list[Result]

    def __float__(self) -> float:
        return math.hypot(*(result.error_estimate for result in self.results))
