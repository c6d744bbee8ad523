"""The tables of a report."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import xarray

from iskrylov.harness.report.statistics import attempted, comparable, complete, labels, means, speed_up, succeeded
from iskrylov.harness.results import metric_names

TRUTHS = {"pseudoinverse": "A†b", "planted": "the planted x", "ridge": "the ridge solution"}
TRUTHS["solution"] = "the objective’s solution"
METRIC_TITLES = {"residual": "relative residual", "normal-residual": "normal-equation residual", "psnr": "PSNR in dB"}


@dataclass(frozen=True)
class Table:
    """Text in rows, the first cell of each being its heading."""

    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    bold: set[tuple[int, int]] = field(default_factory=set)
    """The row and the column of each cell that is the best of its kind."""


def tables(results: xarray.Dataset) -> dict[str, Table]:
    """Every table that applies to these results."""
    found = {
        "published": _published(results),
        "iterations": _grid(results, "Iterations", _how_run(results), "iterations"),
        "passes": _grid(results, "Passes over A", "Mean rows read ÷ m.", "passes"),
        "seconds": _grid(results, "Seconds", "Mean time, with set-up and without compilation.", "seconds"),
        "cpu-seconds": _grid(results, "Processor seconds", "Mean time of all the process's threads.", "cpu_seconds"),
        "rse": _final_errors(results),
        **{
            f"metric {name}": _grid(results, f"Final {METRIC_TITLES.get(name, name)}", "Mean over trials.", name)
            for name in metric_names(results)
        },
        "metric-errors": _metric_errors(results),
        "speed-ups": _speed_ups(results),
        "choices": _choices(results),
        "shortfalls": _shortfalls(results),
        "problems": _problems(results),
    }
    return {name: table for name, table in found.items() if table.rows}


def paper_table(results: xarray.Dataset) -> tuple[Table, list[str]]:
    """The field's table: each problem's size, then some columns for each solver. And those columns' names.

    Where runs have a fixed length, their errors are what is compared, so those are given and set in bold.
    """
    fixed, solvers = results["fixed_length"].values == 1, labels(results, "solver")
    names = ["iterations", "seconds", *["rse"] * bool(fixed.any())]
    shown, fair = [_cells(results, name) for name in names], comparable(results)
    rows = [
        [label, *(number(results[side].values[p]) for side in "mn")]
        + [
            cells[p][s] if not k or complete(results)[p, s] else "—"
            for s in range(len(solvers))
            for k, cells in enumerate(shown)
        ]
        for p, label in enumerate(labels(results, "problem"))
    ]
    bold = set()
    for k, name in enumerate(names):
        values = np.where(fair & (fixed == (name == "rse"))[:, None], means(results, name), math.inf)
        for p in np.flatnonzero(np.isfinite(values).any(axis=1)).tolist():
            best = shown[k][p][np.nanargmin(values[p])]
            bold |= {(p, 3 + s * len(names) + k) for s, cell in enumerate(shown[k][p]) if cell == best and fair[p, s]}
    names = [name.replace("rse", "RSE") for name in names]
    header = ["problem", "m", "n", *(f"{solver} {name}" for solver in solvers for name in names)]
    return Table("Summary", _how_run(results) + _starred(results), header, rows, bold), names


def other_errors(results: xarray.Dataset) -> str:
    """A sentence on any measures of error that stand in for the RSE."""
    others = sorted(set(labels(results, "problem_error")) - {"RSE", ""})
    return f" Where the table of problems says so, it is replaced by the {' or the '.join(others)}." * bool(others)


def truth_of(results: xarray.Dataset) -> str:
    """What errors are measured from."""
    truths = {TRUTHS[truth] for truth in labels(results, "truth")}
    return truths.pop() if len(truths) == 1 else "what the table of problems names"


def number(value: float) -> str:
    """Three significant digits, or the whole number."""
    if not math.isfinite(value):
        return "—" if math.isnan(value) else "∞"
    return f"{value:.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def _means_over(results: xarray.Dataset) -> str:
    return f"Means over {results.sizes['trial']} trials" if results.sizes["trial"] > 1 else "Single trials"


def _how_run(results: xarray.Dataset) -> str:
    goals, own = results["goal"].values, results["solver_goal"].values
    goal = goals[0] if len(set(goals)) == 1 else "its problem’s goal"
    others = [
        f"; {solver} runs to {differing.pop() if len(differing) == 1 else 'its own'}"
        for solver, column in zip(labels(results, "solver"), own.T, strict=True)
        if (differing := set(column[(column != goals) & (column != "")]))
    ]
    return f"{_means_over(results)}, each run to {goal}{''.join(others)}."


def _starred(results: xarray.Dataset) -> str:
    cut_short = (complete(results) & ~comparable(results)).any()
    return " A star marks a solver that used up its budget before the goal, in some trial." * bool(cut_short)


def _shortfall(results: xarray.Dataset, p: int, s: int, good: np.ndarray) -> str:
    status = results["status"].values[p, s]
    present = status != "absent"
    counts = Counter(status[present & ~good[p, s]])
    if not counts or counts.keys() == {"skipped"}:
        return "skipped" if counts else "—"
    return ", ".join(f"{name} {count}/{present.sum()}" for name, count in counts.items())


def _upright(table: Table, results: xarray.Dataset) -> Table:
    """Put the solvers down the side if there are too many to go across."""
    if results.sizes["solver"] <= max(7, results.sizes["problem"]) or not table.rows:
        return table
    header, *rows = map(list, zip(["solver", *table.header[1:]], *table.rows, strict=True))
    return Table(table.title, table.caption, header, rows)


def _cells(results: xarray.Dataset, name: str) -> list[list[str]]:
    """Each mean, or why there is none."""
    values, whole, fair, good = means(results, name), complete(results), comparable(results), succeeded(results)
    return [
        [
            number(v) + "*" * (not fair[p, s]) if whole[p, s] else _shortfall(results, p, s, good)
            for s, v in enumerate(row)
        ]
        for p, row in enumerate(values)
    ]


def _grid(results: xarray.Dataset, title: str, caption: str, name: str) -> Table:
    rows = [[label, *cells] for label, cells in zip(labels(results, "problem"), _cells(results, name), strict=True)]
    if name not in ("iterations", "passes", "seconds") and np.isnan(results[name].values).all():
        rows = []
    return _upright(Table(title, caption + _starred(results), ["problem", *labels(results, "solver")], rows), results)


def _metric_errors(results: xarray.Dataset) -> Table:
    errors = Counter(str(error) for error in results["metric_errors"].values.ravel() if error)
    rows = [[error, str(count)] for error, count in errors.most_common(20)]
    return Table("Metrics that failed", "Only those values are missing.", ["error", "trials"], rows)


def _final_errors(results: xarray.Dataset) -> Table:
    rse, tried, good = results["rse"].values, attempted(results), succeeded(results)

    def cell(p: int, s: int) -> str:
        values = rse[p, s, tried[p, s]]
        return f"{values.max():.1e}" if len(values) and not np.isnan(values).any() else _shortfall(results, p, s, good)

    rows = [[label, *(cell(p, s) for s in range(rse.shape[1]))] for p, label in enumerate(labels(results, "problem"))]
    caption = f"The worst over trials of ‖x − x*‖² / ‖x*‖² for the x returned, where x* is {truth_of(results)}."
    caption += other_errors(results)
    return _upright(Table("Final RSE", caption, ["problem", *labels(results, "solver")], rows), results)


def _published(results: xarray.Dataset) -> Table:
    theirs, ours, seconds = (
        results["published_iterations"].values,
        means(results, "iterations"),
        means(results, "seconds"),
    )
    problems, solvers = labels(results, "problem"), labels(results, "solver")
    rows = []
    for p, s in zip(*np.nonzero(np.isfinite(theirs)), strict=True):
        measured = comparable(results)[p, s]
        mean = f"{ours[p, s]:.1f}" if measured else _cells(results, "iterations")[p][s]
        difference = f"{ours[p, s] / theirs[p, s] - 1:+.1%}" if measured else "—"
        rows.append([problems[p], solvers[s], mean, f"{theirs[p, s]:.1f}", difference, number(seconds[p, s])])
    header = ["problem", "solver", "iterations", "published", "difference", "seconds"]
    return Table("Beside the published figures", f"{_means_over(results)}.", header, rows)


def _speed_ups(results: xarray.Dataset) -> Table:
    solvers, whole = labels(results, "solver"), comparable(results)
    base = solvers.index(results.attrs["baseline"])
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
    )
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
        "hash": [digest[:12] for digest in labels(results, "matrix_hash")],
        "notes": labels(results, "problem_notes"),
    }
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    return Table(
        "Problems", "Each trial has its own b.", list(columns), [*map(list, zip(*columns.values(), strict=True))]
    )
