"""`solve` and `lstsq`."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from iskrylov import registry
from iskrylov.compat import bind
from iskrylov.core.objective import Objective
from iskrylov.core.result import Result
from iskrylov.driver.call import Call, Experiment
from iskrylov.driver.columns import each_column
from iskrylov.driver.run import Callback
from iskrylov.errors import NotApplicable
from iskrylov.family.sketch import is_sketch, sketch_misplaced
from iskrylov.lookup import declared_objectives, make_objective, objective_name, takes
from iskrylov.matrices.convert import as_matrix, as_numbers
from iskrylov.matrices.labels import Labels, check_labels, labels_of
from iskrylov.objectives.least_squares import LeastSquares
from iskrylov.objectives.nearest import Nearest
from iskrylov.plugin_files import FileName

Method = str | Callable[..., Any]
Seed = int | np.random.Generator | np.random.SeedSequence | None
_HERE = Path()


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
    objective: Any = None,
    left: Any = None,
    right: Any = None,
    **options: Any,
) -> Result:
    """Find the solution of Ax = b nearest to x0, for A of any shape and rank.

    Args:
        A: An array, a SciPy sparse matrix, a LinearOperator, or an array on disk that slices by rows.
        b: A vector, or a matrix whose columns share the set-up. Neither it, A nor x0 is modified.
        x0: The start. The default, zero, gives the solution of least norm.
        method: A name from `iskrylov list solvers`, a solver function, "FILE.py:NAME", or "FILE.m" for Octave.
        rtol, atol: Converged means ‖b − Ax‖ ≤ max(rtol·‖b‖, atol). rtol is 1e-8, or 1e-5 in single precision.
            `auto` also needs the same of small rows and columns, and by default goes on to rounding if that is cheap.
        maxiter: The most iterations. By default, the run may make max(20000, 200·min(m, n)) passes.
        callback: Called with a copy of x after each iteration. It may raise StopIteration.
        rng: A seed or a NumPy generator.
        history: Whether to fill `Result.history`.
        x_true: The solution, for experiments. It adds the RSE to the history.
        rse: Stop at the first iteration whose RSE is below this, in place of the residual test.
        threads: How many threads may share a large pass. It never changes the result.
        verify: For an A on disk, False checks a sample of the rows and skips the final pass.
        objective: Another x to look for: "sparse", "positive-definite", a table such as {"name": "sparse",
            "weight": 2}, or an `Objective`.
        left, right: Preconditioners, each a square matrix or LinearOperator. The method sees left @ A @ right, while
            the tolerance is still on b − Ax. Of many solutions, it finds the one with the least ‖right⁻¹(x − x0)‖.
        **options: The method's own, such as `sketch`, `block_size`, `memory` and `safeguard`.

    Returns:
        A `Result`. Its x has a column for each of b's, except that a b of shape (m, 1) gives a vector.

    Raises:
        ValueError, TypeError: For a bad argument, or an option that the method does not take.

    >>> iskrylov.solve([[1, 1]], [[2]]).x.round(8)
    array([1., 1.])
    """
    return run_method(**locals(), usual=Nearest())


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
    left: Any = None,
    right: Any = None,
    **options: Any,
) -> Result:
    """Minimise ‖b − Ax‖, and among the minimisers take the one nearest to x0: by default, A†b.

    Args:
        rtol, atol: With r = b − Ax, converged means ‖r‖ ≤ max(rtol·‖b‖, atol), or ‖Aᴴr‖ ≤ rtol·‖A‖_F·‖r‖.
        damp: Minimise ‖b − Ax‖² + damp²‖x − x0‖². The tests are then of A stacked on damp·I.
        left: It is refused, since it would change the weights of the rows.
        A, b, x0, method, maxiter, callback, rng, history, x_true, rse, threads, right, **options: As for `solve`.

    Returns:
        A `Result`. Its x has a column for each of b's, except that a b of shape (m, 1) gives a vector.

    >>> iskrylov.lstsq([[1], [1]], [1, 2]).x.round(8)
    array([1.5])
    """
    return run_method(**locals(), usual=LeastSquares())


def resolve_solver(method: Method, options: dict[str, Any]) -> tuple[Callable[..., Any], dict[str, Any]]:
    """The solver function, and its options completed with their defaults."""
    return (solver := find_solver(method)), _completed(registry.name_of(method), solver, options)


def _completed(name: str, solver: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
    if options.get("safeguard") is True and "safeguard" not in registry.parameters(solver, 1)[0]:
        # The driver guards every method; only the family can be run without.
        options = {key: value for key, value in options.items() if key != "safeguard"}
    return registry.with_defaults(f"the method {name!r}", solver, options, 1)


def find_solver(method: Method) -> Callable[..., Any]:
    """The function that a name stands for."""
    if not isinstance(method, str) and not callable(method):
        raise TypeError(f"method must be a name or a solver function, not {method!r}")
    if isinstance(method := registry.solvers.pinned(method, _HERE), FileName) and method.is_matlab:
        return _in_octave(method.path, method.digest, method)
    solver = registry.solvers.get(method) if isinstance(method, str) else method
    if is_sketch(solver):
        raise TypeError(sketch_misplaced(registry.name_of(method), "solver"))
    return solver


@lru_cache(maxsize=64)
def _in_octave(path: Path, digest: str, file: FileName) -> Callable[..., Any]:
    """One for each version of a file, so that it keeps its Octave process."""
    from iskrylov.solvers.octave import octave_solver

    return octave_solver(file.attribute, file.folder)


def run_method(
    A: Any,
    b: Any,
    x0: Any,
    x_true: Any,
    usual: Objective,
    method: Method,
    options: dict[str, Any],
    experiment: Experiment | None = None,
    labels: Labels | None = None,
    **given: Any,
) -> Result:
    """What `solve`, `lstsq` and a study's trial share. `given` are `damp`, and the fields of a `Call`.

    `labels` are A's, if it has lost them.
    """
    name, solver = registry.name_of(method), find_solver(method)
    options = dict(options)
    chosen, damp = _ours(solver, options, given, "objective"), _ours(solver, options, given, "damp")
    objective = LeastSquares(damp) if damp is not None else usual if chosen is None else make_objective(chosen)
    if not takes(solver, objective):
        raise NotApplicable(_cannot(name, solver, objective))
    solver = getattr(solver, "variants", {}).get(objective.name, solver)
    given["left"], given["right"] = _ours(solver, options, given, "left"), _ours(solver, options, given, "right")
    options = _completed(name, solver, options)
    if not (type(b) is np.ndarray and x0 is x_true is given["left"] is given["right"] is None):
        arguments = {"b": b, "x0": x0, "x_true": x_true, "left": given["left"], "right": given["right"]}
        check_labels({"A": labels or labels_of(A)} | {key: labels_of(value) for key, value in arguments.items()})
    call = Call(bind(solver, options), name, options, objective, experiment or Experiment(), **given)
    began, b, x0 = perf_counter(), as_numbers("b", b), None if x0 is None else as_numbers("x0", x0)
    # These can make the problem complex, but do not set its precision.
    types = [
        b.dtype,
        *(np.dtype(np.complex64) for one in (x0, call.left, call.right) if one is not None and np.iscomplexobj(one)),
    ]
    matrix = as_matrix(A, *types, threads=call.threads)
    if not call.is_linear and x0 is None and x_true is not None:
        x0 = np.zeros(np.shape(x_true))
    if call.is_linear and b.ndim == 2 and b.shape[1] > 1:
        return each_column(call, A, matrix, b, x0, x_true, began)
    return call.solve(A, call.problem(matrix, b, x0), x_true, began)[0]


def _ours(solver: Callable[..., Any], options: dict[str, Any], given: dict[str, Any], key: str) -> Any:
    """Take an argument that we added later out of `given`. If it is the solver's own option, it goes to `options`."""
    if (value := given.pop(key, None)) is None:
        return None
    own, takes_others = registry.parameters(solver, 1)[0], registry.takes_any_option(solver)
    only_by_name = key == "damp" or (key == "objective" and hasattr(solver, "objectives"))
    if key in own or (takes_others and not only_by_name):
        options[key] = value
        return None
    return value


def _cannot(name: str, solver: Callable[..., Any], objective: Objective) -> str:
    taken = " or ".join(map(objective_name, declared_objectives(solver)))
    instead = "; use auto, rcd-krylov or lsqr" * (objective.name == "least-squares")
    return f"{name} cannot find a {objective_name(objective)} solution{instead}. It takes the objective {taken}"
