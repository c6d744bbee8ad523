"""From the records of a study's trials to its results, as an xarray Dataset."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Number
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import xarray

from iskrylov import registry
from iskrylov.harness.records import Record
from iskrylov.harness.results import FORMAT_VERSION, as_file
from iskrylov.harness.specs import ProblemSpec, SolverSpec, Stop, Study
from iskrylov.harness.tuning import edges
from iskrylov.harness.variables import NUMBERS, TEXTS, TRACES, TRIAL

Records = Mapping[tuple[int, int, int], Record]

_MOST_STORED_ENTRIES = 100
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def build_results(
    study: Study, descriptions: Mapping[int, Record], tunings: Mapping[tuple[int, int], Record], records: Records
) -> xarray.Dataset:
    """Arrange the records. Whatever was not measured is NaN."""
    settings, problems, solvers = study.settings, study.problems, study.solvers
    shape = len(problems), len(solvers), settings.trials
    described = [descriptions[p] for p in range(len(problems))]

    def over_trials(name: str, missing: Any, dtype: type) -> tuple[tuple[str, ...], np.ndarray]:
        values = [_storable(records[place].get(name, missing)) for place in np.ndindex(shape)]
        return TRIAL, np.array(values, dtype).reshape(shape)

    data: dict[str, Any] = {name: over_trials(name, math.nan, float) for name in NUMBERS}
    data |= {name: over_trials(name, "", object) for name in TEXTS}
    data["rate"] = TRIAL[:2], over_trials("rate", math.nan, float)[1][:, :, 0]
    published = [[problem.published.get(solver.label, math.nan) for solver in solvers] for problem in problems]
    data["published_iterations"] = TRIAL[:2], published
    data |= {name: ("problem", [float(one.get(name, math.nan)) for one in described]) for name in ("m", "n", "entries")}
    for name in "digest", "notes", "objective", "error":
        data[f"problem_{name}"] = "problem", [_storable(one.get(name, "")) for one in described]
    data["matrix_hash"] = "problem", [one.get("matrix_hash", "") for one in described]
    data["truth"] = (
        "problem",
        [one.get("truth", problem.truth) for one, problem in zip(described, problems, strict=True)],
    )
    own_goals = [[_goal(problem.stop.overridden(solver.stop)) for solver in solvers] for problem in problems]
    data["solver_goal"] = TRIAL[:2], np.array(own_goals, object)
    data["goal"] = "problem", [_goal(problem.stop) for problem in problems]
    data["fixed_length"] = "problem", [int(problem.stop.fixed_length) for problem in problems]
    for kind, specs in (("problem", problems), ("solver", solvers)):
        data[f"{kind}_name"] = kind, [registry.name_of(spec.plugin) for spec in specs]
        data[f"{kind}_options"] = kind, [_as_json(spec.options) for spec in specs]
    data["problem_system"] = "problem", [_as_json(_system(problem)) for problem in problems]
    data["solver_runs_in"] = "solver", [solver.runs_in for solver in solvers]
    tuned = [
        [_tuned(problems[p].adapt(solvers[s]), tunings.get((p, s))) for s in range(shape[1])] for p in range(shape[0])
    ]
    for k, name in enumerate(("tuned_options", "tuning_notes")):
        data[name] = TRIAL[:2], np.array(tuned, object)[..., k]

    # A metric's first value is of the x returned, and the rest are along the curve.
    for name in study.metrics:
        finals = [records[place].get("metrics", {}).get(name, [math.nan])[0] for place in np.ndindex(shape)]
        data[name] = TRIAL, np.reshape(finals, shape)
    diagnostics = _diagnostics(study, records)
    data |= _traces(study, records, diagnostics, shape)
    images = {place[:2]: record["image"] for place, record in records.items() if "image" in record}
    if images:
        truths = {(p, len(solvers)): one["image"] for p, one in enumerate(described) if "image" in one}
        stacked = _padded(images | truths, (shape[0], shape[1] + 1)).astype(np.float32)
        data["image"] = ("problem", "solver", "image_row", "image_column"), stacked[:, :-1]
        data["true_image"] = ("problem", "image_row", "image_column"), stacked[:, -1]
    if best := {place[:2]: record["best_image"] for place, record in records.items() if "best_image" in record}:
        pictures = _padded(best, shape[:2], data["image"][1].shape[2:]).astype(np.float32)
        data["best_image"] = data["image"][0], pictures
        data["best_iteration"] = TRIAL[:2], over_trials("best_iteration", math.nan, float)[1][:, :, 0]

    machines = [one["machine"] for one in described if "machine" in one]
    attributes = {
        "format_version": FORMAT_VERSION,
        "study": _storable(study.text),
        **{name: getattr(settings, name) for name in ("name", "description", "seed", "threads", "repeats", "x_axis")},
        "title": settings.title or settings.name,
        "baseline": settings.baseline or solvers[0].label,
        **{name: "; ".join(sorted({machine[name] for machine in machines})) for name in ("cpu", "blas", "versions")},
        "metrics": json.dumps(list(study.metrics), ensure_ascii=False),
        "diagnostics": json.dumps(list(diagnostics.values()), ensure_ascii=False),
        "plugins": ", ".join(_outside_plugins(study)),
    }
    labels = {"problem": [p.label for p in problems], "solver": [s.label for s in solvers], "trial": range(shape[2])}
    return xarray.Dataset(data, labels, attributes)


def check_storable(study: Study) -> None:
    """Refuse, before any trial has run, a study whose results could not be written."""
    settings, labels = study.settings, [p.label for p in study.problems] + [s.label for s in study.solvers]
    for text in settings.name, settings.title, settings.description, *study.metrics, *labels:
        if _UNSTORABLE.search(text):
            raise ValueError(f"{text!r:.60} cannot be stored in a results file: it has a character that is not text")
    alone = replace(study, settings=msgspec.structs.replace(settings, trials=1))
    places = list(np.ndindex(len(study.problems), len(study.solvers), 1))
    try:
        for solver in study.solvers:
            [*map(_as_json, solver.candidates)]
        descriptions: dict[int, Record] = {p: {} for p in range(len(study.problems))}
        as_file(build_results(alone, descriptions, {}, {place: {"status": "skipped"} for place in places}))
    except Exception as error:
        raise ValueError(f"the results of this study could not be stored, so it is not run: {error}") from error


def _storable(value: Any) -> Any:
    """What a plugin says, as in an exception, may hold anything."""
    return _UNSTORABLE.sub("\ufffd", value) if isinstance(value, str) else value


def _system(problem: ProblemSpec) -> dict[str, Any]:
    return problem.system | {"rse": problem.stop.rse, "rtol": problem.stop.rtol}


def _tuned(solver: SolverSpec, tuning: Record | None) -> tuple[str, str]:
    """The chosen options, and a note on the choice."""
    if tuning is None:
        return "{}", ""
    chosen = solver.candidates[tuning["choice"]]
    remarks = [f"{key} is at the edge of the values listed" for key in edges(solver.candidates, chosen)]
    return _as_json(chosen), "; ".join([tuning["how"], *remarks])


def _diagnostics(study: Study, records: Records) -> dict[str, str]:
    """Each one's name in the results. One that would take the place of another curve has "solver_" put before it."""
    given = sorted({name for record in records.values() for name in record.get("values", {})})
    taken, stored = {*TRACES, *study.metrics, "bound"}, {}
    for name in given:
        stored[name] = name
        while stored[name] in taken or (stored[name] != name and stored[name] in given):
            stored[name] = f"solver_{stored[name]}"
        taken.add(stored[name])
    return stored


def _traces(study: Study, records: Records, diagnostics: dict[str, str], shape: tuple[int, ...]) -> dict[str, Any]:
    bounded, traces = ["bound"] * any(solver.bound for solver in study.solvers), {}
    for place, record in records.items():
        if trace := record.get("trace"):
            curves = [*trace, *(record["metrics"][name][1:] for name in study.metrics)]
            curves += [record["values"].get(name) for name in diagnostics] + [record.get(name) for name in bounded]
            traces[place] = [curve or [math.nan] * len(trace[0]) for curve in curves]
    if not traces:
        return {}
    stacked, names = _padded(traces, shape), [*TRACES, *study.metrics, *diagnostics.values(), *bounded]
    return {f"trace_{name}": ((*TRIAL, "point"), stacked[..., k, :]) for k, name in enumerate(names)}


def _padded(pieces: Mapping[Any, Any], shape: tuple[int, ...], least: tuple[int, ...] = (0, 0)) -> np.ndarray:
    arrays = {place: np.array(piece, float) for place, piece in pieces.items()}
    whole = np.full((*shape, *np.max([least, *(array.shape for array in arrays.values())], axis=0)), math.nan)
    for place, array in arrays.items():
        whole[place][: array.shape[0], : array.shape[1]] = array
    return whole


def _goal(stop: Stop) -> str:
    budgets = [f"{amount:g} {unit}" for amount, unit in ((stop.passes, "passes"), (stop.seconds, "s")) if amount]
    if stop.rse == 0:
        return " or ".join([f"{stop.maxiter} iterations"] * bool(stop.maxiter) + budgets)
    return _accuracy(stop) + (f", within {' and '.join(budgets)}" if budgets else "")


def _accuracy(stop: Stop) -> str:
    if stop.fixed_length:
        return "the limit of rounding"
    if stop.rse is not None:
        return f"RSE < {stop.rse:g}"
    if stop.rtol is None:
        return f"the default tolerance of {'lstsq' if stop.least_squares else 'solve'}"
    return f"LSQR's two tests at {stop.rtol:g}" if stop.least_squares else f"a relative residual of {stop.rtol:g}"


def _as_json(options: Mapping[str, Any]) -> str:
    shown = {
        key: Path(value).name if key == "path" and isinstance(value, str | Path) else value
        for key, value in options.items()
    }
    text = json.dumps(shown, default=_stored, ensure_ascii=False)
    return json.dumps(shown, default=_stored) if _UNSTORABLE.search(text) else text


def _stored(value: Any) -> Any:
    """An option that JSON has no type for: by its value where it has one, and otherwise by its name."""
    if isinstance(value, np.generic | np.ndarray) and value.size <= _MOST_STORED_ENTRIES:
        return float(value) if isinstance(value, np.floating) else value.tolist()
    return str(value) if isinstance(value, Number | np.dtype) else registry.name_of(value)


def _outside_plugins(study: Study) -> list[str]:
    used = [(registry.problems, problem.plugin) for problem in study.problems]
    used += [(registry.solvers, solver.plugin) for solver in study.solvers]
    used += [(registry.objectives, problem.objective["name"]) for problem in study.problems if problem.objective]
    used += [(registry.metrics, metric) for metric in study.metrics.values()]
    used += [(registry.metrics, solver.bound) for solver in study.solvers]
    sketches = [options.get("sketch") for solver in study.solvers for options in (solver.options, *solver.candidates)]
    sketches += [options.get("sketch") for problem in study.problems for options in problem.solver_options.values()]
    used += [(registry.sketches, sketch.get("name") if isinstance(sketch, Mapping) else sketch) for sketch in sketches]
    origins = {among.origin(name) for among, name in used if isinstance(name, str)}
    return sorted(origin for origin in origins if origin != "registered" and not origin.startswith("iskrylov "))
