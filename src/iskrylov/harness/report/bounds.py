"""A solver's own bound beside its mean error, and whether the two disagree by more than chance."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray
from matplotlib.axes import Axes

from iskrylov.harness.report.plot import Panel, Plot, Styles
from iskrylov.harness.report.statistics import labels
from iskrylov.harness.results import metric_names

DASHED: dict[str, Any] = {"linestyle": "--", "marker": "none"}

_SOLID: dict[str, Any] = {"linestyle": "-"}
_ODDS, _POINTS, _STAKES = 100.0, 60, (0.1, 0.5, 1.0)
_ROUNDING = 1e-24
"""A theorem is about exact arithmetic, so a bound is not held to less than this."""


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
        return np.where(self.converged, 0.0, self.errors / np.maximum(self.bounds, _ROUNDING) / (1 + 1e-6))

    @property
    def is_broken(self) -> bool:
        """If the bound holds in expectation, this is true less than once in 100 studies, however errors are spread.

        Each ratio R then has a mean of at most 1. So has their mean over trials, and the product of 1 − s + sR over
        trials for any s in [0, 1], and any average of such quantities. Markov's inequality does the rest.
        """
        ratios = self.ratios
        with np.errstate(over="ignore", invalid="ignore"):
            evidence = [ratios.mean(axis=0), *(np.prod(1 - stake + stake * ratios, axis=0) for stake in _STAKES)]
            return bool(np.nanmean(evidence) >= _ODDS)


def bounded(results: xarray.Dataset, p: int) -> dict[int, Bounded]:
    """For each solver that has a bound on this problem."""
    if "trace_bound" not in results or "bound" in metric_names(results):
        return {}
    traces, found = [results[f"trace_{name}"].values[p] for name in ("iterations", "rse", "bound")], {}
    for s in range(results.sizes["solver"]):
        known = np.isfinite(traces[0][s]) & ~np.isnan(traces[1][s]) & ~np.isnan(traces[2][s])
        if not len(trials := np.flatnonzero(known.any(axis=1))):
            continue
        runs = [[trace[s, t, known[t]] for trace in traces] for t in trials]
        ends = np.array([run[0][-1] for run in runs])
        # Evenly spaced, and also closely at the start.
        spaced = np.r_[np.linspace(0, ends.max(), _POINTS), np.geomspace(1, max(1, ends.max()), _POINTS // 3)]
        grid = np.unique(np.r_[spaced.round().clip(0, ends.max()), np.median(ends).round()])
        errors, bounds = (np.array([_interpolated(grid, run[0], run[k]) for run in runs]) for k in (1, 2))
        converged = (results["status"].values[p, s, trials] == "converged")[:, None] & (grid > ends[:, None])
        found[s] = Bounded(grid, errors, bounds, converged)
    return found


def bound_plots(results: xarray.Dataset, styles: Styles, p: int) -> Iterator[Plot]:
    """The mean error and the mean bound, for as long as half of the trials last."""
    if found := bounded(results, p):
        solvers, label, legend = labels(results, "solver"), labels(results, "problem")[p], {}
        for s, one in found.items():
            legend[f"{solvers[s]}, mean"] = styles[s] | _SOLID
            legend[f"{solvers[s]}, bound{' (broken)' * one.is_broken}"] = {"color": styles[s]["color"]} | DASHED
        panel = Panel("", partial(_draw, found, styles))
        yield Plot(f"bound: {label}", f"{label}: the mean error and its bound", [panel], legend)


def draw_bound(panel: Axes, one: Bounded, style: dict[str, Any]) -> np.ndarray:
    """Draw it, and return at which of its iterations."""
    shown = one.converged.mean(axis=0) < 0.5
    # A trial's bound is not known past its end.
    mean = np.ma.array(one.bounds, mask=one.converged).mean(axis=0).filled(np.nan)
    panel.plot(one.iterations[shown], mean[shown], color=style["color"], **DASHED)
    return shown


def _draw(found: dict[int, Bounded], styles: Styles, panel: Axes) -> None:
    means = []
    for s, one in found.items():
        shown = draw_bound(panel, one, styles[s])
        means += [*(mean := one.errors.mean(axis=0)[shown])]
        panel.plot(one.iterations[shown], mean, **styles[s] | _SOLID)
    panel.set(xlabel="iterations", ylabel="mean RSE", yscale="log")
    panel.set_ylim(max(1e-34, min(means)) / 30, 30 * min(1e12, max(1, *means)))


def _interpolated(grid: np.ndarray, iterations: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(grid, iterations, np.log(values.clip(1e-100, 1e100))))
