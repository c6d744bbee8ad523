"""The tables of a report."""

import json
from collections import Counter

import numpy as np
import xarray

from iskrylov.harness.report.bounds import bounded
from iskrylov.harness.report.cells import (
    Table,
    how_run,
    mean_cells,
    means_over,
    number,
    other_programs,
    shortfall,
    starred,
    tuned_cell,
)
from iskrylov.harness.report.statistics import (
    attempted,
    comparable,
    labels,
    means,
    solver_titles,
    speed_up,
    succeeded,
)
from iskrylov.harness.results import metric_names

TRUTHS = {"pseudoinverse": "A†b", "planted": "the planted x", "ridge": "the ridge solution"}
TRUTHS |= {"solution": "the objective’s solution", "nearest": "the solution nearest to the start"}
METRIC_TITLES = {"residual": "relative residual", "normal-residual": "normal-equation residual", "psnr": "PSNR in dB"}


def tables(results: xarray.Dataset) -> dict[str, Table]:
    """Every table that applies to these results."""
    found = {
        "published": _published(results),
        "iterations": _grid(results, "Iterations", how_run(results), "iterations"),
        "passes": _grid(results, "Passes over A", "Mean rows read ÷ m.", "passes"),
        "seconds": _grid(results, "Seconds", "Mean time, with set-up and without compilation.", "seconds"),
        "cpu-seconds": _grid(results, "Processor seconds", "Mean time of all the process's threads.", "cpu_seconds"),
        "rse": _final_errors(results),
        **{
            f"metric {name}": _grid(results, f"Final {METRIC_TITLES.get(name, name)}", "Mean over trials.", name)
            for name in metric_names(results)
        },
        "tuning": _tuning(results),
        "bounds": _bounds(results),
        "metric-errors": _metric_errors(results),
        "speed-ups": _speed_ups(results),
        "choices": _choices(results),
        "shortfalls": _shortfalls(results),
        "problems": _problems(results),
    }
    return {name: table for name, table in found.items() if table.rows}


def other_errors(results: xarray.Dataset) -> str:
    """A sentence on any measures of error that stand in for the RSE."""
    others = sorted(set(labels(results, "problem_error")) - {"RSE", ""})
    return f" Where the table of problems says so, it is replaced by the {' or the '.join(others)}." * bool(others)


def truth_of(results: xarray.Dataset) -> str:
    """What errors are measured from."""
    truths = {TRUTHS[truth] for truth in labels(results, "truth")}
    return truths.pop() if len(truths) == 1 else "what the table of problems names"


def _upright(table: Table, results: xarray.Dataset) -> Table:
    """Put the solvers down the side if there are too many to go across."""
    if results.sizes["solver"] <= max(7, results.sizes["problem"]) or not table.rows:
        return table
    header, *rows = map(list, zip(["solver", *table.header[1:]], *table.rows, strict=True))
    return Table(table.title, table.caption, header, rows)


def _grid(results: xarray.Dataset, title: str, caption: str, name: str) -> Table:
    rows = [[label, *cells] for label, cells in zip(labels(results, "problem"), mean_cells(results, name), strict=True)]
    if name not in ("iterations", "passes", "seconds") and np.isnan(results[name].values).all():
        rows = []
    timed = name == "seconds"
    header = ["problem", *(solver_titles(results) if timed else labels(results, "solver"))]
    return _upright(Table(title, caption + starred(results) + other_programs(results) * timed, header, rows), results)


def _tuning(results: xarray.Dataset) -> Table:
    problems, solvers, notes = labels(results, "problem"), labels(results, "solver"), results["tuning_notes"].values
    rows = [[problems[p], solvers[s], tuned_cell(results, p, s), notes[p, s]] for p, s in np.argwhere(notes != "")]
    caption = "Each was chosen off the clock, on trials that are not among those reported."
    return Table("Tuned options", caption, ["problem", "solver", "choice", "chosen for"], rows)


def _bounds(results: xarray.Dataset) -> Table:
    rows, solvers = [], labels(results, "solver")
    for p, problem in enumerate(labels(results, "problem")):
        for s, one in bounded(results, p).items():
            ratios = one.ratios.mean(axis=0)
            k = int(np.argmax(ratios[1:])) + 1 if len(ratios) > 1 else 0
            verdict = "the mean lies above it by more than chance allows" if one.is_broken else "consistent"
            rows.append([problem, solvers[s], number(ratios[k]), number(one.iterations[k]), verdict])
    caption = "Where the mean of RSE ÷ bound is greatest. A true bound fails this test in fewer than 1 in 100 studies."
    return Table("Bounds", caption, ["problem", "solver", "RSE ÷ bound", "iteration", "verdict"], rows)


def _metric_errors(results: xarray.Dataset) -> Table:
    errors = Counter(str(error) for error in results["metric_errors"].values.ravel() if error)
    rows = [[error, str(count)] for error, count in errors.most_common(20)]
    return Table("Metrics that failed", "Only those values are missing.", ["error", "trials"], rows)


def _final_errors(results: xarray.Dataset) -> Table:
    rse, tried, good = results["rse"].values, attempted(results), succeeded(results)

    def cell(p: int, s: int) -> str:
        values = rse[p, s, tried[p, s]]
        return f"{values.max():.1e}" if len(values) and not np.isnan(values).any() else shortfall(results, p, s, good)

    rows = [[label, *(cell(p, s) for s in range(rse.shape[1]))] for p, label in enumerate(labels(results, "problem"))]
    caption = f"The worst over trials of ‖x − x*‖² / ‖x⁰ − x*‖² for the x returned, where x* is {truth_of(results)}."
    caption += other_errors(results)
    return _upright(Table("Final RSE", caption, ["problem", *labels(results, "solver")], rows), results)


def _published(results: xarray.Dataset) -> Table:
    theirs, ours, seconds = (
        results["published_iterations"].values,
        means(results, "iterations"),
        means(results, "seconds"),
    )
    problems, solvers = labels(results, "problem"), solver_titles(results)
    rows = []
    for p, s in zip(*np.nonzero(np.isfinite(theirs)), strict=True):
        measured = comparable(results)[p, s]
        mean = f"{ours[p, s]:.1f}" if measured else mean_cells(results, "iterations")[p][s]
        difference = f"{ours[p, s] / theirs[p, s] - 1:+.1%}" if measured else "—"
        rows.append([problems[p], solvers[s], mean, f"{theirs[p, s]:.1f}", difference, number(seconds[p, s])])
    header = ["problem", "solver", "iterations", "published", "difference", "seconds"]
    return Table("Beside the published figures", f"{means_over(results)}.", header, rows)


def _speed_ups(results: xarray.Dataset) -> Table:
    solvers, whole = solver_titles(results), comparable(results)
    base = labels(results, "solver").index(results.attrs["baseline"])
    others = [s for s in range(len(solvers)) if s != base]
    timed = [p for p in range(len(whole)) if not results["fixed_length"].values[p]]

    def cell(s: int, among: list[int]) -> str:
        both = [p for p in among if whole[p, s] and whole[p, base]]
        if not both:
            return "—"
        centre, low, high = speed_up(results, s, base, both)
        interval = f" ({number(low)}–{number(high)})" if results.sizes["trial"] > 1 else ""
        return f"{number(centre)}×{interval}" + (f" on {len(both)} of {len(among)}" if len(both) < len(among) else "")

    rows = [[labels(results, "problem")[p], *(cell(s, [p]) for s in others)] for p in timed]
    if len(timed) > 1:
        rows.append(["geometric mean", *(cell(s, timed) for s in others)])
    caption = (
        f"The time of {solvers[base]} over each solver's, with 95% bootstrap intervals. "
        "A dash means that one of the two missed the goal in some trial."
    ) + other_programs(results)
    return _upright(
        Table("Speed-ups", caption, ["problem", *(solvers[s] for s in others)], rows if others else []), results
    )


def _choices(results: xarray.Dataset) -> Table:
    methods, problems, solvers = results["method"].values, labels(results, "problem"), labels(results, "solver")
    rows = [
        [problems[p], solvers[s], Counter(methods[p, s][methods[p, s] != ""]).most_common(1)[0][0]]
        for p, s in zip(*np.nonzero((methods != "").any(axis=2)), strict=True)
    ]
    return Table("What ran", "The commonest choice of each solver that chooses.", ["problem", "solver", "stages"], rows)


def _shortfalls(results: xarray.Dataset) -> Table:
    status, messages, solvers = results["status"].values, results["message"].values, labels(results, "solver")
    bad = ~succeeded(results) & (status != "absent")
    rows = []
    for p, problem in enumerate(labels(results, "problem")):
        groups: dict[tuple[str, str, str], list[str]] = {}
        for s, solver in enumerate(solvers):
            for name, count in Counter(status[p, s, bad[p, s]]).items():
                first = messages[p, s, bad[p, s] & (status[p, s] == name)][0]
                groups.setdefault((str(name), f"{count}/{(status[p, s] != 'absent').sum()}", str(first)), []).append(
                    solver
                )
        for fields, who in groups.items():
            rows.append([problem, "all" if len(who) == len(solvers) > 1 else "; ".join(who), *fields])
    header = ["problem", "solver", "status", "trials", "first message"]
    return Table("Skipped, failed or unconverged", "Trials that did not reach the goal.", header, rows)


def _problems(results: xarray.Dataset) -> Table:
    systems = [json.loads(text) for text in labels(results, "problem_system")]
    drawn = [["A"] * bool(one.get("redraw")) + ["the start"] * (one.get("x0") == "gaussian") for one in systems]
    columns = {
        "problem": labels(results, "problem"),
        **{
            title: [*map(number, results[name].values)]
            for title, name in (("m", "m"), ("n", "n"), ("stored entries", "entries"))
        },
        "objective": labels(results, "problem_objective"),
        "goal": labels(results, "goal"),
        "error": labels(results, "problem_error"),
        "errors from": [TRUTHS[truth] for truth in labels(results, "truth")],
        "also new in each trial": [" and ".join(parts) for parts in drawn],
        "hash": [digest[:12] for digest in labels(results, "matrix_hash")],
        "notes": labels(results, "problem_notes"),
    }
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    return Table(
        "Problems", "Each trial has its own b.", list(columns), [*map(list, zip(*columns.values(), strict=True))]
    )
