"""What is kept of a trial and of a problem, as plain JSON data. All of it is measured off the clock."""

import contextlib
import math
import platform
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from iskrylov import registry
from iskrylov.api.results import HANDED_OVER
from iskrylov.core.linear_objective import CAVEAT
from iskrylov.core.problem import Problem
from iskrylov.core.result import History, Result, Status
from iskrylov.family.rows import is_independent
from iskrylov.harness.instance import Instance
from iskrylov.harness.metrics import residual
from iskrylov.lookup import from_description
from iskrylov.matrices.base import widened
from iskrylov.measuring.measurement import LOOKED_SELDOM
from iskrylov.problems.catalogue import content_digest
from iskrylov.rate import convergence_rate

TRACE_POINTS = 48
_SMALL_ENTRIES = 300_000
_WARNINGS = (CAVEAT, HANDED_OVER, LOOKED_SELDOM)
"""A trial that has converged keeps its message only if that has one of these in it."""

Record = dict[str, Any]
"""A record of a trial or of a failure has a "status"."""


def trial_record(
    instance: Instance,
    trial: int,
    result: Result,
    cpu_seconds: float,
    iterates: Mapping[int, np.ndarray],
    metrics: Mapping[str, Any],
    bound: Any,
) -> Record:
    """The errors come from x alone. `iterates` has x at each point of the history, if the metrics need that."""
    problem = instance.system(trial)
    x = widened(result.x)
    is_plain_success = result.converged and not any(warning in result.message for warning in _WARNINGS)
    with np.errstate(all="ignore"):
        relative_residual = residual(x, problem)
        error = relative_residual if problem.x is None else float(instance.objective.error(x, problem))
        record: Record = {
            "status": "budget" if result.status is Status.STOPPED else str(result.status),
            "message": "" if is_plain_success else result.message,
            "method": " → ".join(result.stages),
            "iterations": result.iterations,
            "passes": result.passes,
            "seconds": result.seconds,
            "cpu_seconds": cpu_seconds,
            "rse": _infinite_if_nan(error),
            "residual": _infinite_if_nan(relative_residual),
        }
        faults: list[str] = []
        points = []
        history = result.history
        if history:
            if problem.x is None:
                history = replace(history, rse=history.residual_norm)
            kept = _thinned(history)
            curves = history.iterations, history.passes, history.seconds, np.asarray(history.rse)
            record["trace"] = [curve[kept].tolist() for curve in curves]
            record["values"] = {name: curve[kept].tolist() for name, curve in history.values.items()}
            if bound:
                record["bound"], faults = _bounded(bound, problem, history.iterations[kept], result.options)
            if metrics:
                points = [iterates[count] for count in history.iterations[kept]]
        record["metrics"], metric_faults = _measured(metrics, [x, *points], problem)
        record["metric_errors"] = "; ".join(faults + metric_faults)
    if trial == 0:
        record |= _extras(instance, result, iterates)
    return record


def _infinite_if_nan(size: float) -> float:
    """For an x that has overflowed. In the results, NaN means that nothing was measured."""
    return math.inf if math.isnan(size) else size


def _measured(metrics: Mapping[str, Any], xs: list[np.ndarray], problem: Problem) -> tuple[Record, list[str]]:
    """Each metric at each x, and what any raised. Where one raises, that value alone is NaN."""
    values, errors = dict[str, list[float]](), dict[str, str]()
    for name, plugin in metrics.items():
        values[name] = [math.nan] * len(xs)
        for k, x in enumerate(xs):
            try:
                value = (registry.metrics.get(plugin) if isinstance(plugin, str) else plugin)(
                    widened(x).copy(), problem
                )
                if np.size(value) != 1 or np.iscomplexobj(value):
                    raise TypeError(f"a metric must give one real number, not {value!r:.40}")
                values[name][k] = float(np.ravel(value)[0])
            except (Exception, SystemExit) as error:
                errors.setdefault(name, f"{name} raised {type(error).__name__}: {error}")
    return values, list(errors.values())


def _bounded(
    bound: Any, problem: Problem, iterations: np.ndarray, options: dict[str, Any]
) -> tuple[list[float], list[str]]:
    """The bound at those iterations, or what it raised. It is also given any of the solver's options that it names."""
    try:
        function = registry.metrics.get(bound) if isinstance(bound, str) else bound
        named = {name: options[name] for name in registry.parameters(function, 2)[0] if name in options}
        values = np.asarray(function(problem, iterations.copy(), **named))
        if values.dtype.kind not in "iuf" or values.size not in (1, len(iterations)):
            raise TypeError(f"a bound must give a real number for each of the iterations, not {values!r:.40}")
    except (Exception, SystemExit) as error:
        return [], [f"the bound raised {type(error).__name__}: {error}"]
    return np.broadcast_to(values.ravel(), len(iterations)).astype(float).tolist(), []


def _thinned(history: History) -> np.ndarray:
    """Points evenly spaced along the curve, as it looks on both a linear and a logarithmic axis; and its lowest."""
    assert history.rse is not None
    axes = history.iterations, np.log1p(history.iterations), np.log(np.clip(history.rse, 1e-40, 1e40))
    arc = np.cumsum(sum(abs(np.diff(axis, prepend=axis[0])) / (np.ptp(axis) or 1) for axis in axes))
    if len(arc) <= TRACE_POINTS:
        return np.arange(len(arc))
    spaced = np.searchsorted(arc, np.linspace(0, arc[-1], TRACE_POINTS - 1)[:-1])
    return np.unique([*spaced, history.rse.argmin(), len(arc) - 1])


def _extras(instance: Instance, result: Result, iterates: Mapping[int, np.ndarray]) -> Record:
    """What the report shows of the first trial alone: the pictures, and the theorem's rate."""
    extras: Record = {}
    if instance.problem.image_shape:
        extras["image"] = _picture(instance, result.x)
        if iterates and result.history and instance.spec.truth == "planted":
            best = int(result.history.iterations[np.argmin(np.asarray(result.history.rse))])
            extras |= {"best_image": _picture(instance, iterates[best]), "best_iteration": best}
    (m, n), spec = instance.shape, instance.spec
    consistent = spec.rhs == "consistent" and not (spec.noise or spec.corrupted or spec.stop.least_squares)
    # The theorem bounds the distance to the nearest solution.
    consistent &= spec.truth != "planted" and instance.objective.name == "nearest"
    small = instance.in_memory and m * n <= _SMALL_ENTRIES
    if result.history and consistent and small and "memory" in result.options and "sketch" in result.options:
        with contextlib.suppress(ValueError, TypeError):
            sketch = from_description(result.options)
            if is_independent(sketch, instance.A) and not result.stages and result.method != "rcd-krylov":
                rng = np.random.default_rng(instance.solver_seed(0))
                extras["rate"] = convergence_rate(instance.A, sketch, samples=max(300, 4 * m // 30), rng=rng)
    return extras


def _picture(instance: Instance, x: np.ndarray) -> list[list[float]]:
    return np.reshape(np.real(x), instance.problem.image_shape or ()).astype(np.float32).tolist()


def problem_record(instance: Instance) -> Record:
    """Its size, its hashes and its notes, and the machine that built it."""
    problem = instance.problem
    record = {"digest": instance.digest(), "m": instance.shape[0], "n": instance.shape[1], "entries": instance.entries}
    if scipy.sparse.issparse(instance.A):
        record["matrix_hash"] = content_digest(instance.A)
    if problem.image_shape and problem.x is not None:
        record["image"] = _picture(instance, problem.x)
    return {**record, **instance.measures, "notes": "; ".join(instance.notes), "machine": _machine()}


def _machine() -> dict[str, str]:
    from threadpoolctl import threadpool_info

    info = Path("/proc/cpuinfo")
    models = (
        [line for line in info.read_text("utf-8").splitlines() if line.startswith("model name")]
        if info.exists()
        else []
    )
    libraries = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    blas = {f"{pool['internal_api']} {pool['version']} ({pool.get('architecture', 'default')})" for pool in libraries}
    packages = [f"{name} {version(name)}" for name in ("iskrylov", "numpy", "scipy", "numba")]
    return {
        "cpu": models[0].partition(":")[2].strip() if models else platform.processor() or platform.machine(),
        "blas": ", ".join(sorted(blas)) or "unknown",
        "versions": ", ".join([f"Python {platform.python_version()}", *packages]),
    }
