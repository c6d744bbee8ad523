"""A solver's own bound beside its mean error, and whether the two disagree by more than chance."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray
from matplotlib.axes import Axes

from iskrylov.harness.report.plot import HIGHEST_SHOWN, LOWEST_SHOWN, Panel, Plot, Styles
from iskrylov.harness.report.statistics import labels
from iskrylov.harness.results import metric_names

DASHED: dict[str, Any] = {"linestyle": "--", "marker": "none"}
_SOLID: dict[str, Any] = {"linestyle": "-"}

_ODDS = 100.0
"""A true bound is called broken in fewer than one in this many studies."""
_STAKES = (0.1, 0.5, 1.0)
"""The values of s in `Bounded.is_broken`."""
_GRID_POINTS = 60
_LEAST_BOUND = 1e-24
"""A theorem is about exact arithmetic, so a bound is not held to less than this."""
_RELATIVE_SLACK = 1e-6
"""For a bound that is attained, and so is exceeded by rounding."""


class Bounded(NamedTuple):
    """The trials of one solver on one problem, with a row for each and a column for each of the `iterations`."""

    iterations: np.ndarray
    errors: np.ndarray
    """A trial that has ended keeps its last."""
    bounds: np.ndarray
    converged: np.ndarray
    """Whether the trial had reached its goal and ended before then."""

    @property
    def ratios(self) -> np.ndarray:
        """Of the error to the bound. What a trial would have done past its goal is given the benefit of the doubt."""
        ratios = self.errors / np.maximum(self.bounds, _LEAST_BOUND) / (1 + _RELATIVE_SLACK)
        return np.where(self.converged, 0.0, ratios)

    @property
    def is_broken(self) -> bool:
        """If the bound holds in expectation, this is true less than once in 100 studies, however errors are spread.

        Each ratio R then has a mean of at most 1. So has their mean over trials, and the product of 1 − s + sR over
        trials for any s in [0, 1], and any average of such quantities. Markov's inequality does the rest.
        """
        ratios = self.ratios
        with np.errstate(over="ignore", invalid="ignore"):
            products = [np.prod(1 - stake + stake * ratios, axis=0) for stake in _STAKES]
            evidence = np.nanmean([ratios.mean(axis=0), *products])
        return bool(evidence >= _ODDS)

    @property
    def most_are_running(self) -> np.ndarray:
        """For each of the iterations, whether more than half of the trials last so long."""
        return self.converged.mean(axis=0) < 0.5


def bounded(results: xarray.Dataset, p: int) -> dict[int, Bounded]:
    """For each solver that has a bound on problem p."""
    # In files of earlier formats, "bound" may be the name of a user's metric.
    if "trace_bound" not in results or "bound" in metric_names(results):
        return {}
    found = {}
    for s in range(results.sizes["solver"]):
        one = _on_one_grid(results, p, s)
        if one is not None:
            found[s] = one
    return found


def _on_one_grid(results: xarray.Dataset, p: int, s: int) -> Bounded | None:
    """Each trial has recorded its own iterations, so all are interpolated to the same ones."""
    iterations = results["trace_iterations"].values[p, s]
    errors = results["trace_rse"].values[p, s]
    bounds = results["trace_bound"].values[p, s]
    known = np.isfinite(iterations) & ~np.isnan(errors) & ~np.isnan(bounds)
    trials = np.flatnonzero(known.any(axis=1))
    if len(trials) == 0:
        return None

    ends = np.array([iterations[t, known[t]][-1] for t in trials])
    grid = _grid(ends)

    def interpolated(values: np.ndarray) -> np.ndarray:
        logarithms = np.log(values.clip(1e-100, 1e100))
        rows = [np.interp(grid, iterations[t, known[t]], logarithms[t, known[t]]) for t in trials]
        return np.exp(rows)

    reached_goal = results["status"].values[p, s, trials] == "converged"
    converged = reached_goal[:, None] & (grid > ends[:, None])
    return Bounded(grid, interpolated(errors), interpolated(bounds), converged)


def _grid(ends: np.ndarray) -> np.ndarray:
    """Iterations that are spaced evenly, and also closely at the start, with that at which the middle trial ends."""
    last = ends.max()
    evenly = np.linspace(0, last, _GRID_POINTS)
    early = np.geomspace(1, max(1, last), _GRID_POINTS // 3)
    points = np.concatenate([evenly, early, [np.median(ends)]])
    return np.unique(points.round().clip(0, last))


def bound_plots(results: xarray.Dataset, styles: Styles, p: int) -> Iterator[Plot]:
    """The mean error and the mean bound, for as long as half of the trials last."""
    found = bounded(results, p)
    if not found:
        return
    solvers = labels(results, "solver")
    legend = {}
    for s, one in found.items():
        verdict = " (broken)" if one.is_broken else ""
        legend[f"{solvers[s]}, mean"] = styles[s] | _SOLID
        legend[f"{solvers[s]}, bound{verdict}"] = {"color": styles[s]["color"]} | DASHED
    problem = labels(results, "problem")[p]
    panel = Panel("", partial(_draw, found, styles))
    yield Plot(f"bound: {problem}", f"{problem}: the mean error and its bound", [panel], legend)


def draw_bound(axes: Axes, one: Bounded, style: dict[str, Any]) -> None:
    """The mean over the trials that are still running, since a trial's bound is not known past its end."""
    mean = np.ma.array(one.bounds, mask=one.converged).mean(axis=0).filled(np.nan)
    shown = one.most_are_running
    axes.plot(one.iterations[shown], mean[shown], color=style["color"], **DASHED)


def _draw(found: dict[int, Bounded], styles: Styles, axes: Axes) -> None:
    heights: list[float] = []
    for s, one in found.items():
        draw_bound(axes, one, styles[s])
        shown = one.most_are_running
        mean_error = one.errors.mean(axis=0)[shown]
        axes.plot(one.iterations[shown], mean_error, **styles[s] | _SOLID)
        heights.extend(mean_error)
    axes.set(xlabel="iterations", ylabel="mean RSE", yscale="log")

    margin = 30
    lowest = max(LOWEST_SHOWN, min(heights))
    highest = min(HIGHEST_SHOWN, max(1, *heights))
    axes.set_ylim(lowest / margin, highest * margin)
