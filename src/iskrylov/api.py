"""`solve` and `lstsq`."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from iskrylov import registry
from iskrylov.contracts.sketch import is_sketch
from iskrylov.contracts.task import Task
from iskrylov.driver.delegation import new_task
from iskrylov.driver.error_judge import ErrorJudge, Errors
from iskrylov.driver.estimate import error_estimate
from iskrylov.driver.loop import Callback, Driver
from iskrylov.driver.recorder import Recorder
from iskrylov.driver.residual_judge import ResidualJudge
from iskrylov.driver.result import Result
from iskrylov.driver.search import Search
from iskrylov.driver.system import System, shifted
from iskrylov.errors import flag, real_number, whole_number

Method = str | Callable[..., Any]
Seed = int | np.random.Generator | np.random.SeedSequence | None

CAVEAT = ", but x may be far from the solution, since "


class Literally(float):
    """An `rtol` that means just the plain tests, for every method. It is how a study states its goal."""


def solve(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    method: Method = "auto",
    rtol: float | None = None,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    rng: Seed = None,
    history: bool = False,
    x_true: Any = None,
    rse: float | None = None,
    threads: int | None = None,
    verify: bool = True,
    **options: Any,
) -> Result:
    """Find the solution of Ax = b nearest to x0, for A of any shape and rank.

    Args:
        A: An array, a SciPy sparse matrix, a LinearOperator, or an array on disk that slices by rows.
        b: A vector or a column. Neither it, A nor x0 is modified.
        x0: The start. The default, zero, gives the solution of least norm.
        method: A name from `iskrylov list solvers`, a solver function, or "FILE.py:NAME".
        rtol: Converged means ‖b − Ax‖ ≤ max(rtol·‖b‖, atol). The default is 1e-8, or 1e-5 in single precision.
            `auto` also needs the same of small rows and columns, and by default goes on to rounding if that is cheap.
        atol: See `rtol`.
        maxiter: The most iterations. By default, the run may make max(20000, 200·min(m, n)) passes.
        callback: Called with a copy of x after each iteration. It may raise StopIteration.
        rng: A seed or a NumPy generator.
        history: Whether to fill `Result.history`.
        x_true: The solution, for experiments. It adds the RSE to the history.
        rse: Stop at the first iteration whose RSE is below this, in place of the residual test.
        threads: How many threads may share a large pass. It never changes the result.
        verify: For an A on disk, False judges by a sample of the rows and skips the final pass.
        **options: The method's own, such as `sketch`, `block_size`, `memory` and `safeguard`.

    Raises:
        ValueError, TypeError: For a bad argument, or an option that the method does not take.
    """
    return _run(
        False, A, b, x0, method, rtol, atol, maxiter, callback, rng, history, x_true, rse, threads, verify, options
    )


def lstsq(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    method: Method = "auto",
    rtol: float | None = None,
    atol: float = 0.0,
    maxiter: int | None = None,
    callback: Callback | None = None,
    rng: Seed = None,
    history: bool = False,
    x_true: Any = None,
    rse: float | None = None,
    threads: int | None = None,
    **options: Any,
) -> Result:
    """Minimise ‖b − Ax‖, and among the minimisers take the one nearest to x0: by default, A†b.

    The arguments are those of `solve`. With r = b − Ax, converged means either of LSQR's two tests:
    ‖r‖ ≤ max(rtol·‖b‖, atol), or ‖Aᴴr‖ ≤ rtol·‖A‖_F·‖r‖.
    """
    return _run(
        True, A, b, x0, method, rtol, atol, maxiter, callback, rng, history, x_true, rse, threads, True, options
    )


def resolve_solver(method: Method, options: dict[str, Any]) -> tuple[Callable[..., Any], dict[str, Any]]:
    """The solver function, and its options completed with their defaults."""
    if not isinstance(method, str) and not callable(method):
        raise TypeError(f"method must be a name or a solver function, not {method!r}")
    solver = registry.solvers.get(method) if isinstance(method, str) else method
    if is_sketch(solver):
        raise TypeError(f"{registry.name_of(method)} is a sketch, not a solver: give it as the sketch of is-krylov")
    if options.get("safeguard") is True and "safeguard" not in registry.parameters(solver, 1)[0]:
        # The driver guards every method; only the family can be run without.
        options = {name: value for name, value in options.items() if name != "safeguard"}
    return solver, registry.with_defaults(f"the method {registry.name_of(method)!r}", solver, options, 1)


def _run(
    least_squares: bool,
    A: Any,
    b: Any,
    x0: Any,
    method: Method,
    rtol: float | None,
    atol: float,
    maxiter: int | None,
    callback: Callback | None,
    rng: Seed,
    history: bool,
    x_true: Any,
    rse: float | None,
    threads: int | None,
    verify: bool,
    options: dict[str, Any],
) -> Result:
    solver, options = resolve_solver(method, options)
    opaque = getattr(solver, "opaque", False)
    _check_call(callback, opaque, rng, x_true, rse)
    maxiter = None if maxiter is None else whole_number("maxiter", maxiter, 0)
    threads = None if threads is None else whole_number("threads", threads)

    began = perf_counter()
    any_units = getattr(solver, "any_units", False)
    system = System(A, b, x0, threads, any_units)
    own_tolerance, strict = (
        rtol is not None or bool(atol) or rse is not None,
        any_units and not isinstance(rtol, Literally),
    )
    rtol = (1e-8 if system.dtype.char in "dD" else 1e-5) if rtol is None else real_number("rtol", rtol)
    atol = real_number("atol", atol)
    task = new_task(system, rng, *((rtol, atol) if rse is None else (0.0, 0.0)), least_squares)
    task.own_tolerance = own_tolerance
    task.robust = flag("a solver's robust", getattr(solver, "robust", False))
    errors = None if x_true is None else Errors(system.scaled_solution(x_true), system.x0)
    recorder = Recorder(system, errors, residuals=rse is None) if flag("history", history) else None
    sampled = not flag("verify", verify) and rse is None and system.matrix.storage == "disk"

    def start(task: Task) -> Any:
        return solver(task, **options)

    if errors is None or rse is None:
        judge = ResidualJudge(system, task, verify, maxiter is None, strict)
        driver = Driver(system, task, judge, recorder, perf_counter() - began)
        verdict = driver.run(start, maxiter, callback)
        if (
            verdict.status == "converged"
            and not (strict or system.even)
            and (found := judge.check.shortfall(verdict.x)).cause
        ):
            verdict.reason += (
                f"{CAVEAT}{found.cause}: a scaled test is met only to {found.level:.0e}. auto goes on until it is met"
            )
    else:
        new_judge = partial(ErrorJudge, system, task, errors, rse, maxiter is None)
        search = Search(system, task, start, new_judge, recorder, perf_counter() - began)
        monotone = getattr(solver, "monotone", False)
        verdict, driver = search.by_lengths(maxiter) if opaque else search.by_strides(maxiter, callback, monotone)

    x = system.users_x(verdict.x)
    if system.x_shift and not np.allclose(shifted(x, system.x_shift), verdict.x, 0, system.eps * abs(verdict.x).max()):
        raise ValueError(f"the solution is outside the range of {system.dtype}: rescale A or b")
    name = task.method or registry.name_of(method)
    return Result(
        x=x,
        status=verdict.status,
        message=verdict.reason + (" (the residual is an estimate from a sample of the rows)" if sampled else ""),
        iterations=driver.iterations,
        passes=driver.tally.passes,
        seconds=driver.seconds,
        residual_norm=shifted(verdict.residual, -system.b_shift),
        residual_sampled=sampled,
        error_estimate=error_estimate(system, verdict, driver.tally.passes),  # type: ignore[arg-type]
        method=name,
        options={**options, **task.options},
        stages=(*(task.stages or [name]), "the referee (LSQR)") if verdict.refereed else tuple(task.stages),
        refereed=verdict.refereed,
        history=recorder.history(driver.iterations) if recorder else None,
    )


def _check_call(callback: Callback | None, opaque: bool, rng: Any, x_true: Any, rse: float | None) -> None:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    if callback is not None and opaque:
        raise TypeError(
            "this method, like SciPy's, does not show its iterates, so it takes no callback; lsqr-compiled does"
        )
    if rse is not None:
        real_number("rse", rse)
        if x_true is None:
            raise ValueError("rse needs x_true, the solution to measure the error from")
    if not (rng is None or isinstance(rng, np.random.Generator) or (type(rng) is int and rng >= 0)):
        try:
            np.random.default_rng(rng)
        except (TypeError, ValueError) as error:
            raise type(error)(f"rng must be a non-negative seed or a numpy.random.Generator, not {rng!r}") from error
