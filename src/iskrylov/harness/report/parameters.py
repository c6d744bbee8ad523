"""Plots of iterations and time against a numeric option of a solver or of a problem."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes

from iskrylov.harness.report.plot import EVERY_POINT, Panel, Plot, Styles
from iskrylov.harness.report.series import Key, Series, common_title, entries, sweeps
from iskrylov.harness.report.statistics import attempted, comparable, labels, means, solver_titles
from iskrylov.harness.report.styles import as_text

_LEAST_VALUES, _MOST_LEVELS, _MOST_TICKS = 3, 12, 6
_AXES = {"iterations": "mean iterations", "seconds": "mean seconds", "rse": "mean final error"}
_MISSED: dict[str, Any] = {"marker": "x", "linestyle": "none", "color": "0.3"}


def parameter_plots(results: xarray.Dataset, styles: Styles) -> Iterator[Plot]:
    """One for each problem and each option that solvers sweep, and one for each series of problems."""
    problems, ran = labels(results, "problem"), np.asarray(attempted(results).any(axis=2))
    for key, series in sweeps(entries(results, "solver"), _LEAST_VALUES):
        for p in range(len(problems)):
            if any(ran[p, one.members].any() for one in series):
                yield _against_a_solvers(results, styles, key, series, p)
    for key, series in sweeps(entries(results, "problem"), _LEAST_VALUES):
        for members, values in series:
            title = common_title(problems, members) or labels(results, "problem_name")[members[0]]
            lines = {
                solver: (styles[s], (np.array(members), np.full(len(members), s)), values)
                for s, solver in enumerate(solver_titles(results))
                if ran[members, s].any()
            }
            if lines:
                yield _plot(results, key, title, members[0], lines, {})


def _against_a_solvers(results: xarray.Dataset, styles: Styles, key: Key, series: list[Series], p: int) -> Plot:
    solvers, lines = solver_titles(results), {}
    for members, values in series:
        title = common_title(solvers, members).removesuffix(f" {key[-1]}").rstrip(",")
        title = title or labels(results, "solver_name")[members[0]]
        title = solvers[members[0]] if title in lines else title
        lines[title] = styles[members[0]], (np.full(len(members), p), np.array(members)), values
    others = set(np.flatnonzero(comparable(results)[p])) - {s for one in series for s in one.members}
    fastest = sorted(others, key=means(results, "seconds")[p].__getitem__)[:_MOST_LEVELS]
    levels = {solvers[s] + " " * (solvers[s] in lines): (styles[s], s) for s in sorted(fastest)}
    return _plot(results, key, labels(results, "problem")[p], p, lines, levels)


def _plot(results: xarray.Dataset, key: Key, title: str, p: int, lines: dict[str, Any], levels: dict[str, Any]) -> Plot:
    """Each of the `lines` has a style, places among problems and solvers, and values. A level is a solver on `p`."""
    fair, ran = comparable(results), attempted(results).any(axis=2)
    values = sorted({value for *_, own in lines.values() for value in own})
    scale, places = _scale_and_places(values)

    def draw(name: str, panel: Axes) -> None:
        trials, centres = results[name].values, np.where(fair, means(results, name), np.nan)
        shown = [centres[p, s] for _, s in levels.values()]
        for style, where, own in lines.values():
            x, colour = np.array([places[value] for value in own]), style["color"]
            low, high = (np.where(fair[where], end.reduce(trials[where], axis=1), np.nan) for end in (np.fmin, np.fmax))
            panel.plot(x, centres[where], **style | EVERY_POINT)
            panel.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
            panel.vlines(x, low, high, color=colour, alpha=0.5, linewidth=0.8)
            if len(missed := x[(ran & ~fair)[where]]):
                at_the_top = {"transform": panel.get_xaxis_transform(), "clip_on": False, "color": colour}
                panel.plot(missed, np.ones(len(missed)), **_MISSED | at_the_top)
            shown += [*centres[where]]
        for style, s in levels.values():
            panel.axhline(centres[p, s], **_level(style))
        finite = [one for one in shown if math.isfinite(one)]
        wide = finite and max(finite) > 10 * min(finite) > 0
        panel.set(xlabel=as_text(key[-1]), ylabel=_AXES[name], yscale="log" if wide else "linear")
        _set_scale(panel, scale, places)
        if not wide:
            panel.set_ylim(0, 1.1 * max([panel.get_ylim()[1] / 1.05, *finite]))

    legend = {label: style for label, (style, *_) in lines.items()}
    legend |= {label: _level(style) for label, (style, _) in levels.items()}
    if any((ran & ~fair)[where].any() for _, where, _ in lines.values()):
        legend["missed the goal in some trial"] = _MISSED
    names = ["iterations", "seconds", *["rse"] * bool(results["fixed_length"].values[p])]
    panels = [Panel(name, partial(draw, name)) for name in names]
    return Plot(f"against {key[-1]}: {title}", f"{title}: against {key[-1]}", panels, legend, shares_y=False)


def _level(style: dict[str, Any]) -> dict[str, Any]:
    return {"color": style["color"], "linestyle": style["linestyle"]}


def _scale_and_places(values: list[float]) -> tuple[str, dict[float, float]]:
    """Logarithmic if the values are more evenly spaced that way. Infinity stands a step beyond the greatest."""
    finite = np.array([value for value in values if math.isfinite(value)], float)
    positive, scale = finite[finite > 0], "linear"
    if finite.min() >= 0 and len(positive) > 1 and positive[-1] >= 4 * positive[0]:
        widest = [np.diff(axis).max() / np.ptp(axis) for axis in (np.log(positive), finite)]
        if len(positive) == 2:
            widest = [0.75, widest[1]]
        scale = "linear" if widest[0] >= widest[1] else "log" if finite[0] else "symlog"
    step = np.ptp(finite) / 4 if scale == "linear" else positive[-1] * ((positive[-1] / positive[0]) ** 0.3 - 1)
    return scale, {value: float(np.clip(value, finite[0] - step, finite[-1] + step)) for value in values}


def _set_scale(panel: Axes, scale: str, places: dict[float, float]) -> None:
    ticks = list(places)
    if scale == "symlog":
        panel.set_xscale(scale, linthresh=ticks[1], linscale=0.7)
    else:
        panel.set_xscale(scale)
    if scale != "linear" or math.isinf(ticks[-1]):
        # The values themselves, as far as they do not crowd each other.
        along = panel.xaxis.get_transform().transform(np.array([*places.values()]))
        kept = [len(ticks) - 1]
        for k in reversed(range(len(ticks))):
            kept += [k] * bool(along[kept[-1]] - along[k] >= np.ptp(along) / (_MOST_TICKS + 1))
        panel.set_xticks([places[ticks[k]] for k in kept], [f"{ticks[k]:g}".replace("inf", "∞") for k in kept])
        panel.tick_params(axis="x", which="minor", bottom=False)
    panel.autoscale_view()
