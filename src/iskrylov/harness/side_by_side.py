"""Several runs as one set of results, for a report that compares them."""

import json
from collections.abc import Sequence

import xarray

from iskrylov.harness.results import diagnostic_names, metric_names
from iskrylov.harness.variables import TRIAL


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
    texts = "message", "method", "problem_notes", "metric_errors", "solver_goal", "matrix_hash", "tuning_notes"
    for variable, nothing in (*((name, "") for name in texts), ("tuned_options", "{}")):
        joined[variable] = joined[variable].fillna(nothing)
    joined.attrs = {key: " | ".join(dict.fromkeys(str(run.attrs[key]) for run in runs)) for key in runs[0].attrs}
    joined.attrs["study"] = "\n\n".join(
        f"# {name}\n{run.attrs['study']}" for run, name in zip(runs, names, strict=True)
    )
    for key, listed in ("metrics", metric_names), ("diagnostics", diagnostic_names):
        joined.attrs[key] = json.dumps(list(dict.fromkeys(name for run in runs for name in listed(run))))
    joined.attrs["baseline"] = f"{runs[0].attrs['baseline']} [{names[0]}]"
    return joined
