"""The table that papers in this field print."""

import math

import numpy as np
import xarray

from iskrylov.harness.report.cells import (
    Table,
    how_run,
    mean_cells,
    number,
    other_programs,
    starred,
    tuned_cell,
)
from iskrylov.harness.report.statistics import (
    comparable,
    complete,
    labels,
    means,
    solver_titles,
)


def paper_table(results: xarray.Dataset) -> tuple[Table, dict[str, list[str]]]:
    """Each problem's size, then some columns for each solver; and the names of those columns, under each solver.

    Where runs have a fixed length, their errors are what is compared, so those are given and set in bold.
    """
    fixed, fair, whole = results["fixed_length"].values == 1, comparable(results), complete(results)
    names = ["iterations", "seconds", *["rse"] * bool(fixed.any())]
    shown, notes = {name: mean_cells(results, name) for name in names}, results["tuning_notes"].values
    best = {}
    for name in names:
        values = np.where(fair & (fixed == (name == "rse"))[:, None], means(results, name), math.inf)
        for p in np.flatnonzero(np.isfinite(values).any(axis=1)).tolist():
            best[p, name] = shown[name][p][np.nanargmin(values[p])]

    def cell(p: int, s: int, name: str) -> str:
        if name == "tuned":
            return (tuned_cell(results, p, s) or "—") + " (edge)" * ("at the edge" in notes[p, s])
        return shown[name][p][s] if name == names[0] or whole[p, s] else "—"

    solvers = solver_titles(results)
    columns = [(s, name) for s in range(len(solvers)) for name in ["tuned"] * any(notes[:, s]) + names]
    rows = [
        [label, *(number(results[side].values[p]) for side in "mn"), *(cell(p, *column) for column in columns)]
        for p, label in enumerate(labels(results, "problem"))
    ]
    bold = {
        (p, c)
        for p, row in enumerate(rows)
        for c, (s, name) in enumerate(columns, 3)
        if fair[p, s] and row[c] == best.get((p, name))
    }
    groups = {solver: [name.replace("rse", "RSE") for t, name in columns if t == s] for s, solver in enumerate(solvers)}
    header = ["problem", "m", "n", *(f"{solver} {name}" for solver, own in groups.items() for name in own)]
    return Table("Summary", how_run(results) + starred(results) + other_programs(results), header, rows, bold), groups
