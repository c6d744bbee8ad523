"""`solve` and `lstsq`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from iskrylov import registry
from iskrylov.contracts.sketch import is_sketch, sketch_misplaced
from iskrylov.driver.call import Call
from iskrylov.driver.columns import each_column
from iskrylov.driver.damping import damped
from iskrylov.driver.loop import Callback
from iskrylov.driver.result import Result
from iskrylov.errors import real_number
from iskrylov.matrices.convert import as_numbers

Method = str | Callable[..., Any]
Seed = int | np.random.Generator | np.random.SeedSequence | None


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
        b: A vector, or a matrix whose columns share the set-up. Neither it, A nor x0 is modified.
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
    return run_method(
        A,
        b,
        x0,
        x_true,
        0.0,
        method,
        options,
        least_squares=False,
        verify=verify,
        rtol=rtol,
        atol=atol,
        maxiter=maxiter,
        callback=callback,
        rng=rng,
        history=history,
        rse=rse,
        threads=threads,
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
    damp: float | None = None,
    **options: Any,
) -> Result:
    """Minimise ‖b − Ax‖, and among the minimisers take the one nearest to x0: by default, A†b.

    The arguments are those of `solve`. With r = b − Ax, converged means either of LSQR's two tests:
    ‖r‖ ≤ max(rtol·‖b‖, atol), or ‖Aᴴr‖ ≤ rtol·‖A‖_F·‖r‖.

    With `damp` = λ it minimises ‖b − Ax‖² + λ²‖x − x0‖², and the tests are of A stacked on λI. A method with an
    option of that name gets it instead.
    """
    if damp is not None and "damp" in registry.parameters(_solver(method), 1)[0]:
        options["damp"], damp = damp, None
    damp = 0.0 if damp is None else real_number("damp", damp)
    return run_method(
        A,
        b,
        x0,
        x_true,
        damp,
        method,
        options,
        least_squares=True,
        verify=True,
        rtol=rtol,
        atol=atol,
        maxiter=maxiter,
        callback=callback,
        rng=rng,
        history=history,
        rse=rse,
        threads=threads,
    )


def _solver(method: Method) -> Callable[..., Any]:
    if not isinstance(method, str) and not callable(method):
        raise TypeError(f"method must be a name or a solver function, not {method!r}")
    solver = registry.solvers.get(method) if isinstance(method, str) else method
    if is_sketch(solver):
        raise TypeError(sketch_misplaced(registry.name_of(method), "solver"))
    return solver


def resolve_solver(method: Method, options: dict[str, Any]) -> tuple[Callable[..., Any], dict[str, Any]]:
    """The solver function, and its options completed with their defaults."""
    solver = _solver(method)
    if options.get("safeguard") is True and "safeguard" not in registry.parameters(solver, 1)[0]:
        # The driver guards every method; only the family can be run without.
        options = {name: value for name, value in options.items() if name != "safeguard"}
    return solver, registry.with_defaults(f"the method {registry.name_of(method)!r}", solver, options, 1)


def run_method(
    A: Any,
    b: Any,
    x0: Any,
    x_true: Any,
    damp: float,
    method: Method,
    options: dict[str, Any],
    **given: Any,
) -> Result:
    """What `solve`, `lstsq` and a study's trial share. `given` are the other fields of a `Call`."""
    solver, options = resolve_solver(method, options)
    call = Call(solver, registry.name_of(method), options, x_true is not None, **given)
    b = as_numbers("b", b)
    if damp:
        return damped(call, A, b, x0, x_true, damp)
    return each_column(call, A, b, x0, x_true) if b.ndim == 2 and b.shape[1] > 1 else call.run(A, b, x0, x_true)
