"""Plots of what happens along a run: the error, the metrics, and the iterates as pictures."""

from functools import partial
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes

from iskrylov.harness.report.bounds import DASHED, bounded, draw_bound
from iskrylov.harness.report.cells import number
from iskrylov.harness.report.plot import AXES, Panel, Plot, Styles
from iskrylov.harness.report.statistics import attempted, labels, reached, solver_titles
from iskrylov.harness.report.summary import METRIC_TITLES

_TOO_WIDE = 50.0
"""Where one curve is this many times as long as another, a linear axis would show the shorter as a vertical line."""
_HIGHEST_SHOWN = 1e12
"""A diverging run leaves the plot here."""
_DOT: dict[str, Any] = {"markevery": None, "linestyle": "none", "clip_on": False}


def curves(results: xarray.Dataset, styles: Styles, p: int, name: str = "rse") -> Plot:
    """The median over trials, the band between the quartiles, and the band from least to greatest."""
    label, (m, n) = labels(results, "problem")[p], (number(results[size].values[p]) for size in "mn")
    values = results[f"trace_{name}"].values[p]
    traced = np.flatnonzero(np.isfinite(values).any(axis=(1, 2)))
    rates = results["rate"].values[p].copy() if name == "rse" else np.full(len(styles), np.nan)
    rates[list(bounded(results, p))] = np.nan  # Their own takes its place.
    solvers, missed = solver_titles(results), (attempted(results) & ~reached(results))[p].sum(axis=1)
    titles = {s: solvers[s] + f" ({missed[s]} short of the goal)" * bool(missed[s]) for s in traced}
    bounds: dict[str, dict[str, Any]] = {}
    if np.isfinite(rates[traced]).any():
        bounds["the theorem's bound on the mean"] = {"color": "0.4", "linestyle": ":"}
    if name == "rse" and bounded(results, p):
        bounds["a solver's own bound"] = {"color": "0.4"} | DASHED
    panels = []
    for axis in AXES:
        omits = [titles[s] for s in traced if np.isnan(results[f"trace_{axis}"].values[p, s]).all()]
        draw = partial(_draw, results, styles, p, name, axis, traced, rates)
        panels.append(Panel(axis, draw, omits=(*omits, *(() if axis == "iterations" else bounds))))
    legend = {titles[s]: styles[s] for s in traced} | bounds
    return Plot(f"{'convergence' if name == 'rse' else name}: {label}", f"{label} ({m}×{n})", panels, legend)


def _draw(
    results: xarray.Dataset, styles: Styles, p: int, name: str, axis: str, traced: Any, rates: Any, panel: Axes
) -> None:
    along, values = results[f"trace_{axis}"].values[p], results[f"trace_{name}"].values[p]
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    falls = name == "rse" or (
        name != "psnr" and finite.min() >= 0 and len(positive) and positive.max() > 30 * positive.min()
    )
    heights, floor = values, -np.inf
    if falls:
        floor = 0.3 * max(1e-34, positive.min(initial=1.0))
        heights = np.log10(np.clip(values, floor, 1e34))
    if name == "rse" and (goal := str(results["goal"].values[p])).startswith("RSE < "):
        # Below the goal, one solver's last step would stretch the axis for all.
        floor = max(floor, float(goal.removeprefix("RSE < ").partition(",")[0]))
    known = np.isfinite(along) & np.isfinite(heights)
    ends = [along[s][known[s]].max() for s in traced if known[s].sum(axis=1).max() > 2] or [1.0]
    asked = results.attrs.get("x_axis", "auto")
    logarithmic = asked == "log" or (asked != "linear" and max(ends) > _TOO_WIDE * min(ends) > 0)
    for s in traced:
        runs = [(x[ok], y[ok]) for x, y, ok in zip(along[s], heights[s], known[s], strict=True) if ok.any()]
        if not runs:  # Its passes are not known.
            continue
        _bands(panel, runs, logarithmic, partial(np.power, 10.0) if falls else np.asarray, floor, styles[s])
        if axis == "iterations" and np.isfinite(rates[s]):
            k = _abscissae(along[s], logarithmic)
            panel.plot(k, np.maximum(rates[s] ** k, 1e-40), color=styles[s]["color"], linestyle=":")
    for s, one in bounded(results, p).items() if (name, axis) == ("rse", "iterations") else ():
        draw_bound(panel, one, styles[s])
    error = str(results["problem_error"].values[p]).replace("$", "") or "RSE"
    planted = " from the planted x" * (results["truth"].values[p] == "planted")
    panel.set(
        xlabel=AXES[axis], ylabel=error + planted if name == "rse" else METRIC_TITLES.get(name, name).replace("$", "")
    )
    panel.set(xscale="log" if logarithmic else "linear", yscale="log" if falls else "linear")
    if falls:
        top = 3 * min(positive.max(initial=floor), _HIGHEST_SHOWN * max(1, floor))
        panel.set_ylim(min(floor, top / 30), top)


def _abscissae(along: np.ndarray, logarithmic: bool) -> np.ndarray:
    if logarithmic and (along > 0).any():
        return np.geomspace(along[along > 0].min(), np.nanmax(along), 200)
    return np.linspace(np.nanmin(along), np.nanmax(along), 200)


def _bands(panel: Axes, runs: list[Any], logarithmic: bool, unscaled: Any, floor: float, style: dict[str, Any]) -> None:
    end = np.median([(x[-1], y[-1]) for x, y in runs], 0)
    if max(len(x) for x, _ in runs) <= 2:
        # A solver that shows only its answer is a dot, since nothing is known of the way there.
        panel.plot(end[0], max(unscaled(end[1]), floor), **style | _DOT)
        return
    grid = _abscissae(np.concatenate([x for x, _ in runs]), logarithmic)
    spread = np.quantile([np.interp(grid, x, y) for x, y in runs], [0, 0.25, 0.5, 0.75, 1], axis=0)
    least, lower, median, upper, greatest = unscaled(spread)
    panel.fill_between(grid, least, greatest, color=style["color"], alpha=0.1, linewidth=0)
    panel.fill_between(grid, lower, upper, color=style["color"], alpha=0.22, linewidth=0)
    # The median ends with the middle trial.
    shown = grid <= end[0]
    shown[min(shown.sum(), len(grid) - 1)] = True
    panel.plot(grid[shown], median[shown], **style)


def pictures(results: xarray.Dataset, p: int, best: bool = False) -> Plot:
    """The first trial's answers; or with `best`, the points of its curves that were nearest to the truth."""
    found = [("true image", results["true_image"].values[p])]
    for s, solver in enumerate(labels(results, "solver")):
        if not np.isfinite(picture := results["best_image" if best else "image"].values[p, s]).any():
            continue
        rse = np.nanmin(results["trace_rse"].values[p, s, 0]) if best else results["rse"].values[p, s, 0]
        iteration = results["best_iteration"].values[p, s] if best else results["iterations"].values[p, s, 0]
        found.append((f"{solver}\nk = {number(iteration)}\nRSE {rse:.2g}", picture))
    found = [(title, picture) for title, picture in found if np.isfinite(picture).any()]
    panels = [Panel("", partial(_show, picture, found[0][1]), title) for title, picture in found]
    label, (name, which) = (
        labels(results, "problem")[p],
        ("best iterate", "best") if best else ("reconstruction", "last"),
    )
    return Plot(f"{name}: {label}", f"{label}: {which} iterates of one trial", panels, pictures=True)


def _show(picture: np.ndarray, scale: np.ndarray, panel: Axes) -> None:
    known = np.isfinite(picture)
    panel.imshow(picture[known.any(axis=1)][:, known.any(axis=0)], "gray", vmin=np.nanmin(scale), vmax=np.nanmax(scale))
