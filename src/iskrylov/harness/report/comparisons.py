"""Plots across problems and options: the performance profile, and sweeps."""

from functools import partial

import numpy as np
import xarray
from matplotlib.axes import Axes

from iskrylov.harness.report import statistics
from iskrylov.harness.report.plot import AXES, EVERY_POINT, Panel, Plot, Styles
from iskrylov.harness.report.series import Series, common_title, entries, groups, sweeps
from iskrylov.harness.report.styles import as_text, look


def profile(results: xarray.Dataset, styles: Styles) -> Plot:
    """Dolan and Moré's performance profile."""

    def draw(panel: Axes) -> None:
        ratios = np.sort(statistics.performance_ratios(results), axis=1)
        edge = 1.3 * ratios[np.isfinite(ratios)].max(initial=2.0)
        for row, style in zip(ratios, styles, strict=True):
            # With points between the steps, for the markers to stand on.
            taus = np.union1d(row[np.isfinite(row)], np.geomspace(1, edge, 100))
            shares = np.searchsorted(row, taus, "right") / len(row)
            panel.plot(taus.repeat(2)[1:], shares.repeat(2)[:-1], **style)
        panel.set_xscale("log", base=2)
        panel.set(
            xlim=(0.97, edge), ylim=(-0.03, 1.03), xlabel="time ÷ the best time, τ", ylabel="share solved within τ"
        )

    legend = dict(zip(statistics.solver_titles(results), styles, strict=True))
    return Plot("profile", "Performance profile: every trial of every problem", [Panel("", draw)], legend)


def sweep(results: xarray.Dataset, grid: dict[float, dict[int, int]], problems: np.ndarray) -> Plot:
    """Passes and seconds against q, with a line for each ℓ."""
    looks = {ell: look(k, 0) | EVERY_POINT for k, ell in enumerate(sorted(grid))}

    def draw(name: str, p: int, panel: Axes) -> None:
        values = _means(results, name)[p]
        for ell, by_size in grid.items():
            panel.plot(sorted(by_size), [values[by_size[q]] for q in sorted(by_size)], **looks[ell])
        panel.set_xscale("log", base=2)
        panel.set(xlabel="q", ylabel=f"mean {AXES[name]}", yscale="log" if np.isfinite(values).any() else "linear")

    titles = statistics.labels(results, "problem")
    panels = [
        Panel(f"{titles[p]} {name}", partial(draw, name, p), titles[p])
        for name in ("passes", "seconds")
        for p in problems
    ]
    legend = {f"ℓ = {ell:g}".replace("inf", "∞"): one for ell, one in looks.items()}
    return Plot("sweep", "Block size q and memory ℓ", panels, legend, rows=2, shares_y=False)


def scaling(results: xarray.Dataset, styles: Styles, key: str, series: list[Series]) -> Plot:
    """Time against the number that the problems sweep."""
    seconds, problems = _means(results, "seconds"), statistics.labels(results, "problem")

    def draw(members: list[int], values: list[float], panel: Axes) -> None:
        for s, style in enumerate(styles):
            panel.plot(values, seconds[members, s], **style | EVERY_POINT)
        panel.set(xlabel=as_text(key), ylabel="mean seconds", yscale="log" if np.isfinite(seconds).any() else "linear")
        panel.set_xscale("log" if values[-1] > 30 * values[0] > 0 else "linear")

    panels = []
    for members, values in series:
        title = common_title(problems, members)
        panels.append(Panel(title, partial(draw, members, values), title))
    return Plot(
        "scaling", f"Time against {key}", panels, dict(zip(statistics.solver_titles(results), styles, strict=True))
    )


def _means(results: xarray.Dataset, name: str) -> np.ndarray:
    return np.where(statistics.comparable(results), statistics.means(results, name), np.nan)


def option_grid(results: xarray.Dataset) -> dict[float, dict[int, int]]:
    """If solvers sweep both q and ℓ, the index of each, by ℓ and then q."""
    options, grid, q, ell = entries(results, "solver"), dict[float, dict[int, int]](), ("block_size",), ("memory",)
    for s in max(groups(options, q, ell), key=len, default=[]):
        grid.setdefault(options[s][ell], {}).setdefault(options[s][q], s)
    return grid if len(grid) > 1 and max(map(len, grid.values())) > 1 else {}


def problem_sweep(results: xarray.Dataset) -> tuple[str, list[Series]] | None:
    """The first of the problems' own options that takes four values or more, and each such series of problems."""
    return next(((key[0], series) for key, series in sweeps(entries(results, "problem"), 4) if len(key) == 1), None)
