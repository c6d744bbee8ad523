"""A report's plots as matplotlib figures, for a screen or for a journal's column. None goes through pyplot."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from iskrylov.harness.report import comparisons, curves
from iskrylov.harness.report.bounds import bound_plots
from iskrylov.harness.report.parameters import parameter_plots
from iskrylov.harness.report.plot import Plot
from iskrylov.harness.report.statistics import attempted
from iskrylov.harness.report.styles import as_text, solver_styles
from iskrylov.harness.results import diagnostic_names, metric_names

SCREEN, COLUMN = 11.0, 3.3
"""Widths in inches. A column of a two-column page is 3.2 to 3.5."""
JOURNAL_STYLE: Any = {
    "font.size": 8,
    "figure.titlesize": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "lines.linewidth": 1.0,
    "lines.markersize": 4.0,
    "lines.markeredgewidth": 0.7,
    "pdf.fonttype": 42,
    "savefig.bbox": "standard",
    "text.usetex": False,
}
_LETTERS = {SCREEN: 120, COLUMN: 50}
"""About how many fit across."""
_LINE = {SCREEN: 0.22, COLUMN: 0.145}
_MOST_CURVES = 18


def figures(results: xarray.Dataset) -> dict[str, Figure]:
    """Draw a study's results.

    Args:
        results: From `run_study` or `open_results`.

    Returns:
        Every matplotlib figure that applies, by name.

    >>> list(iskrylov.figures(iskrylov.run_study({"trials": 1, "problems": ["synthetic"], "solvers": ["lsqr"]})))
    ['convergence: synthetic']
    """
    return dict(each_figure(results))


def each_figure(results: xarray.Dataset) -> Iterator[tuple[str, Figure]]:
    """The same, one at a time."""
    return ((plot.name, _laid_out(plot, SCREEN)) for plot in _plots(results))


def each_panel(results: xarray.Dataset) -> Iterator[tuple[str, Figure]]:
    """A figure for each panel, at a column's width, to be made and saved under JOURNAL_STYLE.

    A plot's first panel has the plot's own name.
    """
    for plot in _plots(results):
        if plot.pictures:
            yield plot.name, _laid_out(plot, COLUMN)
            continue
        for k, panel in enumerate(plot.panels):
            legend = {label: style for label, style in plot.legend.items() if label not in panel.omits}
            alone = Plot(plot.name, panel.title or plot.title, [replace(panel, title="")], legend)
            yield f"{plot.name} {panel.name}" if k else plot.name, _laid_out(alone, COLUMN)


def _plots(results: xarray.Dataset) -> Iterator[Plot]:
    """With a number after any name that has been used."""
    counts = Counter[str]()
    for plot in _every_plot(results):
        counts[plot.name] += 1
        yield plot if counts[plot.name] == 1 else replace(plot, name=f"{plot.name} ({counts[plot.name]})")


def _every_plot(results: xarray.Dataset) -> Iterator[Plot]:
    def has(name: str, p: int) -> bool:
        return name in results and bool(np.isfinite(results[name].values[p]).any())

    styles, ran = solver_styles(results), attempted(results).any(axis=(1, 2))
    grid = comparisons.option_grid(results)
    if grid and ran.any():
        yield comparisons.sweep(results, grid, np.flatnonzero(ran))
    if (swept := comparisons.problem_sweep(results)) and ran.any():
        yield comparisons.scaling(results, styles, *swept)
    yield from parameter_plots(results, styles)
    for p in range(results.sizes["problem"]):
        yield from bound_plots(results, styles, p)
        for name in ("rse", *metric_names(results), *diagnostic_names(results)):
            if has(f"trace_{name}", p) and (len(styles) <= _MOST_CURVES or not grid):
                yield curves.curves(results, styles, p, name)
        for best in (True, False):
            if has("best_image" if best else "image", p):
                yield curves.pictures(results, p, best)
    if 1 < len(styles) <= _MOST_CURVES and ran.any() and not results["fixed_length"].values.any():
        yield comparisons.profile(results, styles)


def _laid_out(plot: Plot, width: float) -> Figure:
    count, letters = len(plot.panels), _LETTERS[width]
    columns = (min(7, max(4, count)) if width == SCREEN else 3) if plot.pictures else count // plot.rows
    rows, title = -(-count // columns), _wrapped(plot.title, letters)
    titles = [_wrapped(panel.title, letters // columns) for panel in plot.panels]
    names = [_wrapped(label, letters - 8) for label in plot.legend]
    across = max(1, min(len(names), (letters + 8) // (max(map(len, names), default=0) + 10)))
    lines = len(title.splitlines()) + math.ceil(sum(len(name.splitlines()) for name in names) / across)
    lines += rows * max(len(one.splitlines()) for one in titles)
    each = width / columns if plot.pictures else 3.4 if width == SCREEN else 2.1
    figure = Figure(figsize=(width, rows * each + lines * _LINE[width] + 0.1), layout="constrained")
    figure.suptitle(title)
    shared = plot.shares_y and not plot.pictures
    grid = figure.subplots(rows, columns, squeeze=False, sharey=shared).ravel()
    for axes, panel, heading in zip(grid, plot.panels, titles, strict=False):
        panel.draw(axes)
        axes.set_title(heading, fontsize="small" if plot.pictures else "medium")
    for k, axes in enumerate(grid):
        if plot.pictures:
            axes.set_axis_off()
        else:
            _dress(axes)
            axes.set_ylabel("" if k % columns and (shared or rows > 1) else axes.get_ylabel())
    if names:
        marked: dict[str, Any] = {"markevery": None}
        handles = [Line2D([], [], **style | marked) for style in plot.legend.values()]
        settings = {"ncols": across, "frameon": False, "handlelength": 3.2, "columnspacing": 1.0, "labelspacing": 0.3}
        legend = figure.legend(handles, ["x"] * len(names), loc="outside lower center", **settings)
        # Set afterwards, because matplotlib drops a label that starts with an underscore.
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)
    return figure


def _wrapped(text: str, letters: int) -> str:
    return "\n".join(as_text(part) for line in text.splitlines() for part in textwrap.wrap(line, max(8, letters)))


def _dress(axes: Axes) -> None:
    """A light grid, and few enough tick labels that they cannot touch."""
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    for axis, (low, high), most in ((axes.xaxis, axes.get_xlim(), 5), (axes.yaxis, axes.get_ylim(), 7)):
        axis.set_minor_formatter(ticker.NullFormatter())
        if isinstance(axis.get_major_locator(), ticker.FixedLocator):
            continue
        if low <= 0 and axis.get_scale() == "log":  # Nothing is drawn, since no solver reached the goal.
            axes.set(**{f"{'x' if axis is axes.xaxis else 'y'}scale": "linear"})
        if axis.get_scale() == "linear" or high < 4 * low:
            axis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
            axis.set_major_formatter(formatter := ticker.ScalarFormatter(useOffset=False, useMathText=True))
            formatter.set_powerlimits((-3, 5))
        elif (
            (base := getattr(axis.get_transform(), "base", 10)) == 2
            or high < 30 * low
            or high < 10 * 10 ** math.ceil(math.log10(low))
        ):
            axis.set_major_locator(ticker.LogLocator(base, (1,) if base == 2 else (1, 2, 5), numticks=most + 1))
            axis.set_major_formatter("{x:g}")
        else:
            axis.set_major_locator(ticker.LogLocator(numticks=most + 1))
