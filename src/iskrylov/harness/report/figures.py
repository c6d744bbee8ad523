"""The figures of a report, as matplotlib objects. None goes through pyplot or its global state."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from iskrylov.harness.report import summary
from iskrylov.harness.report.styles import COLOURS, MARKERS, as_text, solver_styles

Styles = list[dict[str, Any]]

_AXES = {"iterations": "iterations", "passes": "passes over A", "seconds": "seconds"}
_MOST_CURVES = 18
_HIGHEST_SHOWN = 12
"""A diverging run leaves the plot at this power of ten."""


def figures(results: xarray.Dataset) -> dict[str, Figure]:
    """Every figure that applies to a study's results, by name."""
    return dict(each_figure(results))


def each_figure(results: xarray.Dataset) -> Iterator[tuple[str, Figure]]:
    """The same, one at a time."""
    styles, ran = solver_styles(results), summary.attempted(results).any(axis=(1, 2))
    grid = _option_grid(results)
    if grid and ran.any():
        yield "sweep", _sweep(results, grid, np.flatnonzero(ran))
    if (scaling := _problem_sweep(results)) and ran.any():
        yield "scaling", _scaling(results, styles, *scaling)
    for p, label in enumerate(summary.labels(results, "problem")):
        traced = "trace_rse" in results and np.isfinite(results["trace_rse"].values[p]).any()
        if traced and (len(styles) <= _MOST_CURVES or not grid):
            yield f"convergence: {label}", _convergence(results, styles, p)
        if "image" in results and np.isfinite(results["image"].values[p]).any():
            yield f"reconstruction: {label}", _reconstruction(results, p)
    if 1 < len(styles) <= _MOST_CURVES and ran.any() and not results["fixed_length"].values.any():
        yield "profile", _profile(results, styles)


def _new(title: str, rows: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(11, height), layout="constrained")
    figure.suptitle(as_text(title))
    panels = figure.subplots(rows, columns, squeeze=False, **sharing)
    for panel in panels.flat:
        panel.grid(color="0.9", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _legend(figure: Figure, entries: dict[str, dict[str, Any]]) -> None:
    handles = [Line2D([], [], linewidth=2, **style) for style in entries.values()]
    columns = max(1, min(len(entries), 120 // (max(map(len, entries)) + 8)))
    legend = figure.legend(handles, ["x"] * len(handles), loc="outside lower center", ncols=columns, frameon=False)
    # Set afterwards, because matplotlib drops a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set_text(as_text(label))


def _convergence(results: xarray.Dataset, styles: Styles, p: int) -> Figure:
    """The median over trials, the band between the quartiles, and the band from least to greatest."""
    m, n = (summary.number(results[size].values[p]) for size in ("m", "n"))
    figure, panels = _new(f"{summary.labels(results, 'problem')[p]} ({m}×{n})", 1, 3, 4.0, sharey=True)
    rse, rates = results["trace_rse"].values[p], results["rate"].values[p]
    traced = np.flatnonzero(np.isfinite(rse).any(axis=(1, 2)))
    logs = np.log10(np.clip(rse, 1e-34, 1e34))
    # Below the goal, one solver's last step would stretch the axis for all.
    goal = str(results["goal"].values[p])
    bottom = float(goal.removeprefix("RSE < ")) if goal.startswith("RSE < ") else 0.3 * 10 ** np.nanmin(logs)
    for panel, (name, title) in zip(panels[0], _AXES.items(), strict=True):
        along = results[f"trace_{name}"].values[p]
        ends = np.array([np.nanmax(along[s]) for s in traced])
        logarithmic = ends.max() > 12 * ends.min() > 0
        for s in traced:
            _bands(panel, along[s], logs[s], logarithmic, bottom, styles[s])
            if name == "iterations" and np.isfinite(rates[s]):
                k = _abscissae(along[s], logarithmic)
                panel.plot(k, np.maximum(rates[s] ** k, 1e-40), color=styles[s]["color"], linestyle=":", linewidth=1.2)
        panel.set(xlabel=title, xscale="log" if logarithmic else "linear", yscale="log")
        if not logarithmic:
            panel.ticklabel_format(axis="x", scilimits=(-3, 5))
            panel.locator_params(axis="x", nbins=5)
    panels[0, 0].set(ylabel="RSE", ylim=(min(bottom, 0.1), 3 * 10 ** min(np.nanmax(logs), _HIGHEST_SHOWN)))
    solvers, missed = summary.labels(results, "solver"), (summary.attempted(results) & ~summary.succeeded(results))[p]
    entries = {
        solvers[s] + (f" ({missed[s].sum()} short of the goal)" if missed[s].any() else ""): styles[s] for s in traced
    }
    if np.isfinite(rates[traced]).any():
        entries["the theorem's bound on the mean"] = {"color": "0.4", "linestyle": ":"}
    _legend(figure, entries)
    return figure


def _abscissae(along: np.ndarray, logarithmic: bool) -> np.ndarray:
    if logarithmic:
        return np.geomspace(along[along > 0].min(), np.nanmax(along), 200)
    return np.linspace(np.nanmin(along), np.nanmax(along), 200)


def _bands(
    panel: Axes, along: np.ndarray, logs: np.ndarray, logarithmic: bool, bottom: float, style: dict[str, Any]
) -> None:
    known = np.isfinite(along) & np.isfinite(logs)
    if known.sum(axis=1).max() <= 2:
        # A solver that shows only its answer is a dot, since nothing is known of the way there.
        ends = np.median([(x[ok][-1], y[ok][-1]) for x, y, ok in zip(along, logs, known, strict=True) if ok.any()], 0)
        panel.plot(ends[0], max(10 ** ends[1], bottom), marker="o", clip_on=False, **style)
        return
    grid = _abscissae(along, logarithmic)
    curves = np.array([np.interp(grid, x[ok], y[ok]) for x, y, ok in zip(along, logs, known, strict=True) if ok.any()])
    least, lower, median, upper, greatest = 10 ** np.quantile(curves, [0, 0.25, 0.5, 0.75, 1], axis=0)
    panel.fill_between(grid, least, greatest, color=style["color"], alpha=0.12, linewidth=0)
    panel.fill_between(grid, lower, upper, color=style["color"], alpha=0.3, linewidth=0)
    # The median ends with the middle trial.
    shown = grid <= np.median([x[ok][-1] for x, ok in zip(along, known, strict=True) if ok.any()])
    shown[min(shown.sum(), len(grid) - 1)] = True
    panel.plot(grid[shown], median[shown], linewidth=1.8, **style)


def _reconstruction(results: xarray.Dataset, p: int) -> Figure:
    pictures = {"true image": results["true_image"].values[p]}
    for s, label in enumerate(summary.labels(results, "solver")):
        pictures[f"{as_text(label)}\nRSE {results['rse'].values[p, s, 0]:.0e}"] = results["image"].values[p, s]
    pictures = {title: picture for title, picture in pictures.items() if np.isfinite(picture).any()}
    columns = min(7, max(4, len(pictures)))
    rows = -(-len(pictures) // columns)
    figure, panels = _new(
        f"{summary.labels(results, 'problem')[p]}: the first trial's answers",
        rows,
        columns,
        rows * (11 / columns + 0.5) + 0.3,
    )
    scale = next(iter(pictures.values()))
    for panel in panels.flat:
        panel.set_axis_off()
    for panel, (title, picture) in zip(panels.flat, pictures.items(), strict=False):
        known = np.isfinite(picture)
        panel.imshow(
            picture[known.any(axis=1)][:, known.any(axis=0)], "gray", vmin=np.nanmin(scale), vmax=np.nanmax(scale)
        )
        panel.set_title(title, fontsize=9)
    return figure


def _profile(results: xarray.Dataset, styles: Styles) -> Figure:
    """Dolan and Moré's performance profile."""
    figure, ((panel,),) = _new("Performance profile: every trial of every problem", 1, 1, 4.5)
    ratios = np.sort(summary.performance_ratios(results), axis=1)
    edge = 1.3 * ratios[np.isfinite(ratios)].max(initial=2.0)
    for row, style in zip(ratios, styles, strict=True):
        solved = row[np.isfinite(row)]
        shares = np.arange(len(solved) + 1) / len(row)
        panel.step([1, *solved, edge], [*shares, shares[-1]], where="post", linewidth=1.8, **style)
    panel.set_xscale("log", base=2)
    panel.xaxis.set_major_formatter("{x:g}")
    panel.set(xlim=(0.97, edge), ylim=(-0.02, 1.02), xlabel="time ÷ the best time, τ", ylabel="share solved within τ")
    _legend(figure, dict(zip(summary.labels(results, "solver"), styles, strict=True)))
    return figure


def _options(results: xarray.Dataset, kind: str) -> list[dict[str, Any]]:
    names, options = summary.labels(results, f"{kind}_name"), summary.labels(results, f"{kind}_options")
    return [{"name": name, **json.loads(text)} for name, text in zip(names, options, strict=True)]


def _largest_group(options: list[dict[str, Any]], varying: tuple[str, ...]) -> list[int]:
    """The most entries that have numbers for the `varying` options, and agree on all the others."""
    groups: dict[str, list[int]] = {}
    for index, entry in enumerate(options):
        if all(isinstance(entry.get(key), int | float) for key in varying):
            groups.setdefault(repr({k: v for k, v in entry.items() if k not in varying}), []).append(index)
    return max(groups.values(), key=len, default=[])


def _option_grid(results: xarray.Dataset) -> dict[float, dict[int, int]]:
    """If solvers sweep both q and ℓ, the index of each, by ℓ and then q."""
    options, grid = _options(results, "solver"), dict[float, dict[int, int]]()
    for s in _largest_group(options, ("block_size", "memory")):
        grid.setdefault(options[s]["memory"], {}).setdefault(options[s]["block_size"], s)
    return grid if len(grid) > 1 and max(map(len, grid.values())) > 1 else {}


def _sweep(results: xarray.Dataset, grid: dict[float, dict[int, int]], problems: np.ndarray) -> Figure:
    figure, panels = _new("Block size q and memory ℓ", 2, len(problems), 7.0, sharex=True)
    looks = {
        ell: {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}
        for k, ell in enumerate(sorted(grid))
    }
    for row, name in zip(panels, ("passes", "seconds"), strict=True):
        values = summary.means(results, name)
        for panel, p in zip(row, problems, strict=True):
            for ell, by_size in grid.items():
                sizes = sorted(by_size)
                panel.plot(sizes, [values[p, by_size[q]] for q in sizes], markersize=4, **looks[ell])
            panel.set_xscale("log", base=2)
            panel.xaxis.set_major_formatter("{x:g}")
            panel.set_yscale("log" if np.isfinite(values[p]).any() else "linear")
        row[0].set_ylabel(f"mean {_AXES[name]}")
    for top, bottom, p in zip(*panels, problems, strict=True):
        top.set_title(as_text(summary.labels(results, "problem")[p]), fontsize=10)
        bottom.set_xlabel("q")
    _legend(figure, {f"ℓ = {ell:g}".replace("inf", "∞"): look for ell, look in looks.items()})
    return figure


def _problem_sweep(results: xarray.Dataset) -> tuple[str, list[tuple[list[int], list[float]]]] | None:
    """If problems sweep one number over four values or more: its name, and each such series of problems."""
    options = _options(results, "problem")
    for key in dict.fromkeys(key for entry in options for key in entry):
        series, rest = [], list(options)
        while len({rest[p][key] for p in _largest_group(rest, (key,))}) >= 4:
            members = sorted(_largest_group(rest, (key,)), key=lambda p: options[p][key])
            series.append((members, [options[p][key] for p in members]))
            rest = [{} if p in members else entry for p, entry in enumerate(rest)]
        if series:
            return key, series
    return None


def _scaling(results: xarray.Dataset, styles: Styles, key: str, series: list[tuple[list[int], list[float]]]) -> Figure:
    figure, panels = _new(f"Time against {key}", 1, len(series), 4.2, sharey=True)
    seconds, problems = summary.means(results, "seconds"), summary.labels(results, "problem")
    for panel, (members, values) in zip(panels[0], series, strict=True):
        for s, style in enumerate(styles):
            panel.plot(values, seconds[members, s], marker="o", markersize=4, **style)
        common = [word for word in problems[members[0]].split() if all(word in problems[p].split() for p in members)]
        panel.set_title(as_text(" ".join(common).rstrip(",")), fontsize=10)
        panel.set(xlabel=as_text(key), yscale="log" if np.isfinite(seconds).any() else "linear")
        panel.set_xscale("log" if values[-1] > 30 * values[0] > 0 else "linear")
    panels[0, 0].set_ylabel("mean seconds")
    _legend(figure, dict(zip(summary.labels(results, "solver"), styles, strict=True)))
    return figure
