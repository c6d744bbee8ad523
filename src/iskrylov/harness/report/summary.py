"""The numbers that reports show. A trial that missed its goal is always counted in the open, never averaged in."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import xarray

_UNMEASURED = ("skipped", "absent")
_RESAMPLES = 2000


@dataclass(frozen=True)
class Table:
    """Text in rows, the first cell of each being its heading."""

    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]


def succeeded(results: xarray.Dataset) -> np.ndarray:
    """For each trial, whether it did what the study asked."""
    status = results["status"].values.astype(str)
    ran_its_length = (
        np.isin(status, ("max-iterations", "stagnated")) & (results["fixed_length"].values == 1)[:, None, None]
    )
    return (status == "converged") | (status == "budget") | ran_its_length


def attempted(results: xarray.Dataset) -> np.ndarray:
    """For each trial, whether the solver was run."""
    return ~np.isin(results["status"].values.astype(str), _UNMEASURED)


def labels(results: xarray.Dataset, dimension: str) -> list[str]:
    """The labels along a dimension."""
    return [str(label) for label in results[dimension].values]


def complete(results: xarray.Dataset) -> np.ndarray:
    """For each problem and solver, whether it was run and every trial succeeded."""
    tried = attempted(results)
    return tried.any(axis=2) & (succeeded(results) == tried).all(axis=2)


def means(results: xarray.Dataset, name: str) -> np.ndarray:
    """For each problem and solver, the mean over trials; NaN unless all succeeded."""
    total, count = np.nansum(results[name].values, axis=2), attempted(results).sum(axis=2)
    return np.where(complete(results), total / np.maximum(count, 1), math.nan)


def speed_up(results: xarray.Dataset, solver: int, baseline: int, problems: list[int]) -> tuple[float, float, float]:
    """The geometric mean of the baseline's time over the solver's, with a 95% bootstrap interval.

    Trials are resampled in their pairs, within each problem.
    """
    seconds, rng = results["seconds"].values, np.random.default_rng(0)
    centre, resampled = 0.0, np.zeros(_RESAMPLES)
    for p in problems:
        logs = np.log(seconds[p, baseline] / seconds[p, solver])
        logs = logs[np.isfinite(logs)]
        centre += logs.mean()
        resampled += np.concatenate([rng.choice(logs, (100, len(logs))).mean(axis=1) for _ in range(_RESAMPLES // 100)])
    low, high = np.exp(np.quantile(resampled, [0.025, 0.975]) / len(problems))
    return math.exp(centre / len(problems)), low, high


def performance_ratios(results: xarray.Dataset) -> np.ndarray:
    """For each solver, its time over the best on every trial that anyone ran; infinite where it missed the goal."""
    seconds = np.where(succeeded(results), results["seconds"].values, math.inf).transpose(1, 0, 2)
    seconds = seconds[:, attempted(results).any(axis=1)]
    best = seconds.min(axis=0)
    return seconds / np.where(np.isfinite(best), best, 1.0)


def tables(results: xarray.Dataset) -> dict[str, Table]:
    """Every table that applies to these results."""
    goals = set(labels(results, "goal"))
    goal = goals.pop() if len(goals) == 1 else "its problem’s goal"
    found = {
        "published": _published(results),
        "iterations": _grid(results, "Iterations", f"{_means_over(results)}, each run to {goal}.", "iterations"),
        "passes": _grid(results, "Passes over A", "Mean rows read ÷ m.", "passes"),
        "seconds": _grid(results, "Seconds", "Mean time, with set-up and without compilation.", "seconds"),
        "rse": _final_errors(results),
        "speed-ups": _speed_ups(results),
        "choices": _choices(results),
        "shortfalls": _shortfalls(results),
        "problems": _problems(results),
    }
    return {name: table for name, table in found.items() if table.rows}


def number(value: float) -> str:
    """Three significant digits, or the whole number."""
    if not math.isfinite(value):
        return "—" if math.isnan(value) else "∞"
    return f"{value:.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def _means_over(results: xarray.Dataset) -> str:
    return f"Means over {results.sizes['trial']} trials" if results.sizes["trial"] > 1 else "Single trials"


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


def _grid(results: xarray.Dataset, title: str, caption: str, name: str) -> Table:
    values, whole, good = means(results, name), complete(results), succeeded(results)
    rows = [
        [label, *(number(v) if whole[p, s] else _shortfall(results, p, s, good) for s, v in enumerate(values[p]))]
        for p, label in enumerate(labels(results, "problem"))
    ]
    return _upright(Table(title, caption, ["problem", *labels(results, "solver")], rows), results)


def _final_errors(results: xarray.Dataset) -> Table:
    rse, tried, good = results["rse"].values, attempted(results), succeeded(results)

    def cell(p: int, s: int) -> str:
        values = rse[p, s, tried[p, s]]
        return f"{values.max():.1e}" if len(values) and not np.isnan(values).any() else _shortfall(results, p, s, good)

    rows = [[label, *(cell(p, s) for s in range(rse.shape[1]))] for p, label in enumerate(labels(results, "problem"))]
    caption = "The worst over trials of ‖x − A†b‖² / ‖A†b‖², computed by the harness from the x returned."
    return _upright(Table("Final RSE", caption, ["problem", *labels(results, "solver")], rows), results)


def _published(results: xarray.Dataset) -> Table:
    theirs, ours, seconds = (
        results["published_iterations"].values,
        means(results, "iterations"),
        means(results, "seconds"),
    )
    problems, solvers, good = labels(results, "problem"), labels(results, "solver"), succeeded(results)
    rows = []
    for p, s in zip(*np.nonzero(np.isfinite(theirs)), strict=True):
        measured = math.isfinite(ours[p, s])
        mean = f"{ours[p, s]:.1f}" if measured else _shortfall(results, p, s, good)
        difference = f"{ours[p, s] / theirs[p, s] - 1:+.1%}" if measured else "—"
        rows.append([problems[p], solvers[s], mean, f"{theirs[p, s]:.1f}", difference, number(seconds[p, s])])
    header = ["problem", "solver", "iterations", "published", "difference", "seconds"]
    return Table("Beside the published figures", f"{_means_over(results)}.", header, rows)


def _speed_ups(results: xarray.Dataset) -> Table:
    solvers, whole = labels(results, "solver"), complete(results)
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
    columns = [results[name].values for name in ("m", "n", "entries", "goal", "problem_notes")]
    rows = [
        [label, *map(number, sizes), str(goal), str(notes)]
        for label, *sizes, goal, notes in zip(labels(results, "problem"), *columns, strict=True)
    ]
    width = 6 if any(row[5] for row in rows) else 5
    header = ["problem", "m", "n", "stored entries", "goal", "notes"]
    return Table("Problems", "Each trial has its own b.", header[:width], [row[:width] for row in rows])
