"""What a worker process does: describe a problem, or run one solver on one trial of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import event

from iskrylov import registry
from iskrylov.api import run_method
from iskrylov.core.limits import Budget
from iskrylov.core.result import Result, Status
from iskrylov.driver.call import Experiment
from iskrylov.errors import NotApplicable
from iskrylov.harness.fingerprint import fingerprint
from iskrylov.harness.instance import Instance
from iskrylov.harness.last_truth import LastTruth
from iskrylov.harness.records import Record, problem_record, trial_record
from iskrylov.harness.specs import ProblemSpec, Settings, SolverSpec

_SHORT_ITERATIONS, _SHORT_WORK = 20_000, 5e7
_MOST_WARM_UPS = 4
"""Compiling can use up a budget before the run has reached its last kernel."""


@dataclass(frozen=True)
class Request:
    """With no solver, a request to describe the problem."""

    settings: Settings
    problem: ProblemSpec
    registered: dict[str, dict[str, Any]]
    solver: SolverSpec | None = None
    trial: int = 0
    metrics: dict[str, Any] = field(default_factory=dict)


class Bench(event.Listener):
    """Serves requests, keeping the last problem built.

    `signal` hears when the time limit should "start" afresh, "hold", "resume" and "stop", and of "compiling".
    The folder `scratch` outlives the process.
    """

    def __init__(self, signal: Callable[[str], None], scratch: Path) -> None:
        self._signal, self._truth_file = signal, scratch / "truth"
        self._built: tuple[str, int, Instance] | None = None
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
            return (
                problem_record(instance) if request.solver is None else self._trial(instance, request.solver, request)
            )
        except NotApplicable as error:
            return {"status": "skipped", "message": str(error)}
        except (Exception, SystemExit) as error:
            plain = request.solver is None and isinstance(error, ValueError)
            return {"status": "error", "message": str(error) if plain else f"{type(error).__name__}: {error}"}

    def _instance(self, request: Request) -> Instance:
        spec = request.problem
        key = fingerprint(spec.plugin, spec.options, spec.system, request.settings.seed)
        draw = request.trial * spec.redraw
        if self._built is None or self._built[:2] != (key, draw):
            if self._built is None or self._built[0] != key:
                self._warm.clear()
            self._built = None
            last = LastTruth(self._truth_file, (key, draw))
            self._built = key, draw, Instance(spec, request.settings.seed, draw, last)
        return self._built[2]

    def _trial(self, instance: Instance, solver: SolverSpec, request: Request) -> Record:
        settings, spec = request.settings, request.problem
        A, system, stop = instance.given, instance.system(request.trial), spec.stop.overridden(solver.stop)
        given: dict[str, Any] = {"rtol": stop.rtol, "rse": stop.rse, "atol": 0.0, "maxiter": stop.maxiter}
        given |= {"callback": None, "threads": None, "verify": True, "left": None, "right": None}
        # As in a call of `solve`, an option with the name of one of its arguments is that argument.
        options = {name: value for name, value in solver.options.items() if name not in given}
        given |= {name: value for name, value in solver.options.items() if name in given}
        if stop.rse is not None and system.x is None:
            raise NotApplicable("there is no solution to measure errors from, so stop on rtol")
        if stop.passes and solver.runs_in:
            raise NotApplicable(f"its passes are not known in {solver.runs_in}, so it cannot keep to a budget of them")
        x_true = system.x if stop.rse is not None or settings.traces else None
        x0 = None if instance.is_linear and not instance.has_start else system.x0
        budget = Budget(stop.passes or math.inf, stop.seconds or math.inf) if stop.passes or stop.seconds else None
        plain_tests = stop.rtol is not None and "rtol" not in solver.options
        planted = spec.truth == "planted"
        wants_iterates = request.metrics or (planted and instance.problem.image_shape and request.trial == 0)

        def run(history: bool) -> tuple[Result, Experiment]:
            self._signal("start")
            experiment = Experiment(budget, plain_tests, planted, {} if history and wants_iterates else None, 1.0)
            own: dict[str, Any] = {
                "rng": np.random.default_rng(instance.solver_seed(request.trial)),
                "history": history,
                "data": system.data,
            }
            return run_method(
                A, system.b, x0, x_true, instance.objective, solver.plugin, options, experiment, **given, **own
            ), experiment

        def warm_run(history: bool) -> tuple[Result, Experiment]:
            for _ in range(_MOST_WARM_UPS if stop.seconds else 2):
                before = self._compilations
                result, experiment = run(history)
                # A first run pays for imports and cold caches, which matter only if it is short.
                cold = solver.label not in self._warm and result.seconds < 2
                self._warm.add(solver.label)
                if not cold and self._compilations == before:
                    break
            return result, experiment

        traced, watched = result, experiment = warm_run(settings.traces)
        if not (stop.seconds and result.status is Status.STOPPED):  # Such a run is of a different length each time.
            # Pausing for the points of a curve slows a short run, and sways a solver that chooses as it goes.
            short = result.iterations < _SHORT_ITERATIONS and result.passes * instance.entries < _SHORT_WORK
            retimed = settings.traces and bool(short or result.stages) and not solver.runs_in
            runs = [warm_run(False) if retimed else (result, experiment)]
            runs += [run(settings.traces and not retimed) for _ in range(settings.repeats - 1)]
            result, experiment = min(runs, key=lambda one: one[0].seconds)
            if retimed and traced.history:
                seconds = traced.history.seconds * result.seconds / traced.seconds
                result = replace(result, error_estimate=math.nan, history=replace(traced.history, seconds=seconds))
                experiment.iterates = watched.iterates
        self._signal("stop")
        return trial_record(instance, request.trial, result, experiment, request.metrics, solver.bound)
