"""What tables are made of: numbers as text, why one is missing, and the sentences of captions."""

import json
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import xarray

from iskrylov.harness.report.statistics import (
    comparable,
    complete,
    labels,
    means,
    succeeded,
)


@dataclass(frozen=True)
class Table:
    """Text in rows, the first cell of each being its heading."""

    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    bold: set[tuple[int, int]] = field(default_factory=set)
    """The row and the column of each cell that is the best of its kind."""


def number(value: float) -> str:
    """Three significant digits, or the whole number."""
    if not math.isfinite(value):
        return "—" if math.isnan(value) else "∞"
    return f"{value:.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def means_over(results: xarray.Dataset) -> str:
    return f"Means over {results.sizes['trial']} trials" if results.sizes["trial"] > 1 else "Single trials"


def how_run(results: xarray.Dataset) -> str:
    goals, own = results["goal"].values, results["solver_goal"].values
    goal = goals[0] if len(set(goals)) == 1 else "its problem’s goal"
    others = [
        f"; {solver} runs to {differing.pop() if len(differing) == 1 else 'its own'}"
        for solver, column in zip(labels(results, "solver"), own.T, strict=True)
        if (differing := set(column[(column != goals) & (column != "")]))
    ]
    return f"{means_over(results)}, each run to {goal}{''.join(others)}."


def starred(results: xarray.Dataset) -> str:
    cut_short = (complete(results) & ~comparable(results)).any()
    return " A star marks a solver that used up its budget before the goal, in some trial." * bool(cut_short)


def shortfall(results: xarray.Dataset, p: int, s: int, good: np.ndarray) -> str:
    status = results["status"].values[p, s]
    present = status != "absent"
    counts = Counter(status[present & ~good[p, s]])
    if not counts or counts.keys() == {"skipped"}:
        return "skipped" if counts else "—"
    return ", ".join(f"{name} {count}/{present.sum()}" for name, count in counts.items())


def mean_cells(results: xarray.Dataset, name: str) -> list[list[str]]:
    """Each mean, or why there is none."""
    values, whole, fair, good = means(results, name), complete(results), comparable(results), succeeded(results)
    return [
        [
            number(v) + "*" * (not fair[p, s]) if whole[p, s] else shortfall(results, p, s, good)
            for s, v in enumerate(row)
        ]
        for p, row in enumerate(values)
    ]


def other_programs(results: xarray.Dataset) -> str:
    """A sentence on any times that are Octave's."""
    octave = "Octave" in labels(results, "solver_runs_in")
    return " Times marked so are Octave's, which is slower than MATLAB." * octave


def tuned_cell(results: xarray.Dataset, p: int, s: int) -> str:
    """The options that tuning chose."""
    chosen = json.loads(results["tuned_options"].values[p, s]).items()
    shown = [
        f"{key} = {value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}" for key, value in chosen
    ]
    return ", ".join(shown).replace("Infinity", "∞")
