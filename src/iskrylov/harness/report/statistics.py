"""The numbers that reports show. A trial that missed its goal is always counted in the open, never averaged in."""

import math

import numpy as np
import xarray

_UNMEASURED = ("skipped", "absent")
_RESAMPLES = 2000
_RESAMPLES_AT_ONCE = 100
"""This limits the memory taken where there are very many trials."""


def reached(results: xarray.Dataset) -> np.ndarray:
    """For each trial, whether it met its goal, or had none and ran its length."""
    status = results["status"].values.astype(str)
    has_no_goal = (results["fixed_length"].values == 1)[:, None, None]
    ran_its_length = np.isin(status, ("max-iterations", "stagnated", "budget"))
    return (status == "converged") | (has_no_goal & ran_its_length)


def succeeded(results: xarray.Dataset) -> np.ndarray:
    """For each trial, whether it did what the study asked. To use up a budget is no failure."""
    return reached(results) | (results["status"].values == "budget")


def attempted(results: xarray.Dataset) -> np.ndarray:
    """For each trial, whether the solver was run."""
    return ~np.isin(results["status"].values.astype(str), _UNMEASURED)


def labels(results: xarray.Dataset, dimension: str) -> list[str]:
    """The labels along a dimension."""
    return [str(label) for label in results[dimension].values]


def solver_titles(results: xarray.Dataset) -> list[str]:
    """For wherever times are shown: each label, with any other program that ran the solver."""
    pairs = zip(labels(results, "solver"), labels(results, "solver_runs_in"), strict=True)
    return [f"{label} ({program})" if program else label for label, program in pairs]


def complete(results: xarray.Dataset) -> np.ndarray:
    """For each problem and solver, whether it was run and every trial succeeded."""
    tried = attempted(results)
    return tried.any(axis=2) & (succeeded(results) == tried).all(axis=2)


def comparable(results: xarray.Dataset) -> np.ndarray:
    """For each problem and solver, whether it was run and every trial reached the goal."""
    return complete(results) & (reached(results) == attempted(results)).all(axis=2)


def means(results: xarray.Dataset, name: str) -> np.ndarray:
    """For each problem and solver, the mean over trials; NaN unless all succeeded."""
    tried = attempted(results)
    total = np.where(tried, results[name].values, 0).sum(axis=2)
    count = np.maximum(tried.sum(axis=2), 1)
    return np.where(complete(results), total / count, math.nan)


def comparable_means(results: xarray.Dataset, name: str) -> np.ndarray:
    """For each problem and solver, the mean over trials; NaN unless all reached the goal."""
    return np.where(comparable(results), means(results, name), math.nan)


def speed_up(results: xarray.Dataset, solver: int, baseline: int, problems: list[int]) -> tuple[float, float, float]:
    """The geometric mean of the baseline's time over the solver's, with a 95% bootstrap interval.

    Trials are resampled in their pairs, within each problem.
    """
    seconds = results["seconds"].values
    rng = np.random.default_rng(0)
    total = 0.0
    resampled_totals = np.zeros(_RESAMPLES)
    for p in problems:
        logs = np.log(seconds[p, baseline] / seconds[p, solver])
        logs = logs[np.isfinite(logs)]
        total += logs.mean()
        for batch in resampled_totals.reshape(-1, _RESAMPLES_AT_ONCE):
            batch += rng.choice(logs, (len(batch), len(logs))).mean(axis=1)
    low, high = np.exp(np.quantile(resampled_totals, [0.025, 0.975]) / len(problems))
    return math.exp(total / len(problems)), low, high


def performance_ratios(results: xarray.Dataset) -> np.ndarray:
    """For each solver, its time over the best on every trial that anyone ran; infinite where it missed the goal."""
    seconds = np.where(reached(results), results["seconds"].values, math.inf).transpose(1, 0, 2)
    seconds = seconds[:, attempted(results).any(axis=1)]
    best = seconds.min(axis=0)
    return seconds / np.where(np.isfinite(best), best, 1.0)
