"""What a worker process does: describe a problem, or run one solver on one trial of it."""

import contextlib
import math
import platform
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import event

from iskrylov import registry
from iskrylov.api import lstsq, solve
from iskrylov.contracts.lookup import from_description
from iskrylov.contracts.rows import is_independent
from iskrylov.driver.call import CAVEAT, Literally
from iskrylov.driver.result import History, Result
from iskrylov.errors import NotApplicable
from iskrylov.harness.fingerprint import fingerprint
from iskrylov.harness.instance import Instance
from iskrylov.harness.study import ProblemSpec, Settings, SolverSpec
from iskrylov.rate import convergence_rate

TRACE_POINTS = 48
_SMALL_ENTRIES = 300_000
_SHORT_ITERATIONS, _SHORT_WORK = 20_000, 5e7

Record = dict[str, Any]
"""Plain JSON data. A record of a trial or of a failure has a "status"."""


@dataclass(frozen=True)
class Request:
    """With no solver, a request to describe the problem."""

    settings: Settings
    problem: ProblemSpec
    registered: dict[str, dict[str, Any]]
    solver: SolverSpec | None = None
    trial: int = 0


class Bench(event.Listener):
    """Serves requests, keeping the last problem built.

    `signal` hears when the time limit should "start" afresh, "hold", "resume" and "stop", and of "compiling".
    """

    def __init__(self, signal: Callable[[str], None]) -> None:
        self._signal = signal
        self._built: tuple[str, Instance] | None = None
        self._warm: set[str] = set()
        self._compilations = self._depth = 0
        event.register("numba:compiler_lock", self)
        event.register("numba:compile", self)

    def on_start(self, happening: Any) -> None:
        self._compilations += 1
        self._depth += 1
        if self._depth == 1:
            self._signal("hold")
        if happening.kind == "numba:compile":
            self._signal("compiling")

    def on_end(self, happening: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._signal("resume")

    def serve(self, request: Request) -> Record:
        """Any exception becomes a record."""
        for kind, plugins in request.registered.items():
            registry.REGISTRIES[kind].registered = plugins
        try:
            instance = self._instance(request)
            return _description(instance) if request.solver is None else self._trial(instance, request.solver, request)
        except NotApplicable as error:
            return {"status": "skipped", "message": str(error)}
        except (Exception, SystemExit) as error:
            plain = request.solver is None and isinstance(error, ValueError)
            return {"status": "error", "message": str(error) if plain else f"{type(error).__name__}: {error}"}

    def _instance(self, request: Request) -> Instance:
        spec = request.problem
        key = fingerprint(spec.plugin, spec.options, spec.rhs, spec.noise, spec.form, request.settings.seed)
        if self._built is None or self._built[0] != key:
            self._built = None
            self._built = key, Instance(spec, request.settings.seed)
            self._warm.clear()
        return self._built[1]

    def _trial(self, instance: Instance, solver: SolverSpec, request: Request) -> Record:
        settings, stop = request.settings, request.problem.stop
        A, (b, solution) = instance.given, instance.system(request.trial)
        goal: dict[str, Any] = (
            {"rtol": stop.rtol if stop.rtol is None else Literally(stop.rtol)}
            if stop.rse is None
            else {"rse": stop.rse}
        )
        if stop.rse is not None or settings.traces:
            goal["x_true"] = solution

        def run(history: bool) -> Result:
            self._signal("start")
            rng = np.random.default_rng(instance.solver_seed(request.trial))
            call = lstsq if stop.least_squares else solve
            given = {"maxiter": stop.maxiter, "rng": rng, "history": history, **goal, **solver.options}
            return call(A, b, method=solver.plugin, **given)

        def warm_run(history: bool) -> Result:
            before = self._compilations
            result = run(history)
            # A first run pays for imports and cold caches, which matter only if it is short.
            cold = solver.label not in self._warm and result.seconds < 2
            self._warm.add(solver.label)
            return run(history) if cold or self._compilations != before else result

        result = traced = warm_run(settings.traces)
        # Pausing for the points of a curve slows a short run, and sways a solver that chooses as it goes.
        short = result.iterations < _SHORT_ITERATIONS and result.passes * instance.entries < _SHORT_WORK
        retimed = settings.traces and bool(short or result.stages)
        if retimed:
            result = warm_run(False)
        for _ in range(settings.repeats - 1):
            result = min(result, run(settings.traces and not retimed), key=lambda result: result.seconds)
        if retimed and traced.history:
            seconds = traced.history.seconds * result.seconds / traced.seconds
            result = replace(result, error_estimate=math.nan, history=replace(traced.history, seconds=seconds))
        self._signal("stop")
        record = _measured(instance, b, solution, result)
        if request.trial == 0:
            record |= _extras(instance, result)
        return record


def _measured(instance: Instance, b: np.ndarray, solution: np.ndarray, result: Result) -> Record:
    """The errors come from x alone."""
    x = result.x.astype(np.result_type(result.x, float))
    with np.errstate(all="ignore"):
        rse = (np.linalg.norm(x - solution) / (np.linalg.norm(solution) or 1)) ** 2
        residual = np.linalg.norm(b - instance.A @ x) / (np.linalg.norm(b) or 1)
    return {
        "status": str(result.status),
        "message": "" if result.converged and not (result.refereed or CAVEAT in result.message) else result.message,
        "method": " → ".join(result.stages),
        "iterations": result.iterations,
        "passes": result.passes,
        "seconds": result.seconds,
        "rse": float(rse),
        "residual": float(residual),
        "trace": _thinned(result.history) if result.history else [],
    }


def _thinned(history: History) -> list[list[float]]:
    """Points evenly spaced along the curve, as it looks on both a linear and a logarithmic axis."""
    assert history.rse is not None
    axes = history.iterations, np.log1p(history.iterations), np.log(np.clip(history.rse, 1e-40, 1e40))
    arc = np.cumsum(sum(abs(np.diff(axis, prepend=axis[0])) / (np.ptp(axis) or 1) for axis in axes))
    kept = np.arange(len(arc))
    if len(arc) > TRACE_POINTS:
        kept = np.unique([*np.searchsorted(arc, np.linspace(0, arc[-1], TRACE_POINTS)[:-1]), len(arc) - 1])
    return [series[kept].tolist() for series in (history.iterations, history.passes, history.seconds, history.rse)]


def _extras(instance: Instance, result: Result) -> Record:
    """What the report shows of the first trial alone: the picture, and the theorem's rate."""
    extras: Record = {}
    if instance.problem.image_shape:
        extras["image"] = _picture(instance, result.x)
    (m, n), spec = instance.shape, instance.spec
    consistent = spec.rhs == "consistent" and not spec.noise and not spec.stop.least_squares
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


def _description(instance: Instance) -> Record:
    problem = instance.problem
    record = {"digest": instance.digest(), "m": instance.shape[0], "n": instance.shape[1], "entries": instance.entries}
    if problem.image_shape and problem.x is not None:
        record["image"] = _picture(instance, problem.x)
    return {**record, "notes": "; ".join(problem.notes), "machine": _machine()}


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
