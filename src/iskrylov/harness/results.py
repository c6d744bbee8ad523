"""A study's results as an xarray Dataset, and as an HDF5 file."""

import json
import math
from collections.abc import Mapping, Sequence
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from iskrylov import registry
from iskrylov.atomic import replacing
from iskrylov.harness.specs import Stop, Study
from iskrylov.harness.variables import NUMBERS, TEXTS, TRACES, TRIAL, TRUTHS

FORMAT_VERSION = 3
RESULTS_FILE = "results.h5"
FAILURES = ("error", "crashed", "timeout")
"""The statuses of a trial that gave no answer. With "skipped" and "budget", they add to those of `Status`."""

_MOST_STORED_ENTRIES = 100


def build_results(
    study: Study, descriptions: Mapping[int, dict[str, Any]], records: Mapping[tuple[int, int, int], dict[str, Any]]
) -> xarray.Dataset:
    """Arrange the records. Whatever was not measured is NaN."""
    settings, problems, solvers = study.settings, study.problems, study.solvers
    shape = len(problems), len(solvers), settings.trials
    described = [descriptions[p] for p in range(len(problems))]

    def over_trials(name: str, missing: Any, dtype: type) -> tuple[tuple[str, ...], np.ndarray]:
        return TRIAL, np.array([records[place].get(name, missing) for place in np.ndindex(shape)], dtype).reshape(shape)

    data: dict[str, Any] = {name: over_trials(name, math.nan, float) for name in NUMBERS}
    data |= {name: over_trials(name, "", object) for name in TEXTS}
    data["rate"] = TRIAL[:2], over_trials("rate", math.nan, float)[1][:, :, 0]
    published = [[problem.published.get(solver.label, math.nan) for solver in solvers] for problem in problems]
    data["published_iterations"] = TRIAL[:2], published
    data |= {name: ("problem", [float(one.get(name, math.nan)) for one in described]) for name in ("m", "n", "entries")}
    for name in "digest", "notes", "objective", "error":
        data[f"problem_{name}"] = "problem", [one.get(name, "") for one in described]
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

    # A metric's first value is of the x returned, and the rest are along the curve.
    measured = {place: record["metrics"] for place, record in records.items() if "metrics" in record}
    for name in study.metrics:
        finals = [measured[place][name][0] if place in measured else math.nan for place in np.ndindex(shape)]
        data[name] = TRIAL, np.reshape(finals, shape)
    traces = {
        place: [*record["trace"], *(measured[place][name][1:] for name in study.metrics)]
        for place, record in records.items()
        if record.get("trace")
    }
    if traces:
        stacked = _padded(traces, shape)
        data |= {
            f"trace_{name}": ((*TRIAL, "point"), stacked[..., k, :]) for k, name in enumerate([*TRACES, *study.metrics])
        }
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
        "study": study.text,
        **{name: getattr(settings, name) for name in ("name", "description", "seed", "threads", "repeats", "x_axis")},
        "title": settings.title or settings.name,
        "baseline": settings.baseline or solvers[0].label,
        **{name: "; ".join(sorted({machine[name] for machine in machines})) for name in ("cpu", "blas", "versions")},
        "metrics": json.dumps(list(study.metrics), ensure_ascii=False),
        "plugins": ", ".join(_outside_plugins(study)),
    }
    labels = {"problem": [p.label for p in problems], "solver": [s.label for s in solvers], "trial": range(shape[2])}
    return xarray.Dataset(data, labels, attributes)


def save_results(results: xarray.Dataset, path: Path) -> None:
    """Write HDF5 in the netCDF-4 layout, atomically."""
    large = [name for name, array in results.data_vars.items() if array.dtype.kind == "f" and array.size > 256]
    # Built in memory, so that a full disk is a plain OSError and not a crash inside HDF5.
    content = results.to_netcdf(engine="h5netcdf", encoding={name: {"zlib": True, "shuffle": True} for name in large})
    with replacing(path) as draft:
        draft.write_bytes(content)


def open_results(path: str | Path) -> xarray.Dataset:
    """Load the results of a study, as written by this or any earlier release.

    Args:
        path: A results file, or the folder that holds it.

    Returns:
        The xarray Dataset that `run_study` returned.

    >>> _ = iskrylov.run_study({"trials": 1, "problems": ["synthetic"], "solvers": ["lsqr"]}, out="mine")
    >>> iskrylov.open_results("mine")["iterations"].dims
    ('problem', 'solver', 'trial')
    """
    path = Path(path) / RESULTS_FILE if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise ValueError(f"{path}: there is no such results file")
    try:
        results = xarray.load_dataset(path, engine="h5netcdf", phony_dims="sort")
    except Exception as error:
        raise ValueError(f"{path}: this is not a readable HDF5 file") from error
    written = results.attrs.get("format_version")
    if written is None or "status" not in results:
        raise ValueError(f"{path}: this is not an iskrylov results file")
    if written > FORMAT_VERSION:
        raise ValueError(
            f"{path}: format version {written} is newer than this iskrylov reads ({FORMAT_VERSION}); upgrade"
        )
    results = _from_version_1(results) if written == 1 else results
    return _from_version_2(results) if written <= 2 else results


def _from_version_1(results: xarray.Dataset) -> xarray.Dataset:
    """Nothing changes. What version 2 added is filled in with what it then was, or as not measured."""
    problems, status = results.sizes["problem"], results["status"]
    return results.assign(
        cpu_seconds=xarray.full_like(results["seconds"], math.nan),
        metric_errors=(status.dims, np.full(status.shape, "", object)),
        matrix_hash=("problem", [""] * problems),
        truth=("problem", [TRUTHS[0]] * problems),
        solver_goal=results["goal"].broadcast_like(results["rate"]).transpose(*TRIAL[:2]),
    ).assign_attrs(metrics="[]", x_axis="auto")


def _from_version_2(results: xarray.Dataset) -> xarray.Dataset:
    """It did not record which of its two objectives a problem had."""
    problems = results.sizes["problem"]
    return results.assign(problem_objective=("problem", [""] * problems), problem_error=("problem", ["RSE"] * problems))


def metric_names(results: xarray.Dataset) -> list[str]:
    """The study's metrics."""
    return json.loads(results.attrs.get("metrics", "[]"))


def side_by_side(runs: Sequence[xarray.Dataset], names: Sequence[str]) -> xarray.Dataset:
    """Join several runs as one, with each solver once for each run.

    Problems are matched by label, and only where their matrices, goals and truths agree.
    """
    seen: dict[str, list[str]] = {}
    parts, per_problem = [], []
    for run, name in zip(runs, names, strict=True):
        labels = []
        facts = (run[v].values.tolist() for v in ("problem", "problem_digest", "goal", "truth"))
        for label, *identity in zip(*facts, strict=True):
            same = not identity[0] or seen.setdefault(label, identity) == identity
            labels.append(label if same else f"{label} [{name}]")
        solvers = run["solver"].values.tolist()
        run = run.assign(series=("solver", solvers), run=("solver", [name] * len(solvers)))
        run = run.assign_coords(problem=labels, solver=[f"{solver} [{name}]" for solver in solvers])
        run = run.assign_coords(
            {d: range(run.sizes[d]) for d in ("point", "image_row", "image_column") if d in run.dims}
        )
        run = run.map(lambda array: array.astype(object) if array.dtype.kind == "U" else array)
        shared = [variable for variable in run.data_vars if "solver" not in run[variable].dims]
        per_problem.append(run[shared])
        parts.append(run.drop_vars(shared))
    joined = xarray.concat(parts, "solver", data_vars="all", join="outer")
    for part in per_problem:
        joined = joined.combine_first(part)
    order = list(dict.fromkeys(label for part in parts for label in part["problem"].values.tolist()))
    joined = joined.sel(problem=order).transpose(*TRIAL, ...)
    joined["status"] = joined["status"].fillna("absent")
    for variable in ("message", "method", "problem_notes", "metric_errors", "solver_goal", "matrix_hash"):
        joined[variable] = joined[variable].fillna("")
    joined.attrs = {key: " | ".join(dict.fromkeys(str(run.attrs[key]) for run in runs)) for key in runs[0].attrs}
    joined.attrs["study"] = "\n\n".join(
        f"# {name}\n{run.attrs['study']}" for run, name in zip(runs, names, strict=True)
    )
    joined.attrs["metrics"] = json.dumps(list(dict.fromkeys(name for run in runs for name in metric_names(run))))
    joined.attrs["baseline"] = f"{runs[0].attrs['baseline']} [{names[0]}]"
    return joined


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
    shown = {key: Path(value).name if key == "path" else value for key, value in options.items()}
    return json.dumps(shown, default=_stored, ensure_ascii=False)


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
    sketches = [solver.options.get("sketch") for solver in study.solvers]
    sketches += [options.get("sketch") for problem in study.problems for options in problem.solver_options.values()]
    used += [(registry.sketches, sketch.get("name") if isinstance(sketch, Mapping) else sketch) for sketch in sketches]
    origins = {among.origin(name) for among, name in used if isinstance(name, str)}
    return sorted(origin for origin in origins if origin != "registered" and not origin.startswith("iskrylov "))
