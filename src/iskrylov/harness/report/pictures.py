"""The iterates of an imaging problem's first trial, as pictures beside the true one."""

from functools import partial

import numpy as np
import xarray
from matplotlib.axes import Axes

from iskrylov.harness.report.cells import number
from iskrylov.harness.report.plot import Panel, Plot
from iskrylov.harness.report.statistics import labels


def last_iterates(results: xarray.Dataset, p: int) -> Plot:
    """Each solver's answer."""
    iterations = results["iterations"].values[p, :, 0]
    errors = results["rse"].values[p, :, 0]
    panels = _panels(results, p, results["image"].values[p], iterations, errors)
    problem = labels(results, "problem")[p]
    return Plot(f"reconstruction: {problem}", f"{problem}: last iterates of one trial", panels, pictures=True)


def best_iterates(results: xarray.Dataset, p: int) -> Plot:
    """The point of each solver's curve that was nearest to the truth."""
    iterations = results["best_iteration"].values[p]
    errors = np.fmin.reduce(results["trace_rse"].values[p, :, 0], axis=1)
    panels = _panels(results, p, results["best_image"].values[p], iterations, errors)
    problem = labels(results, "problem")[p]
    return Plot(f"best iterate: {problem}", f"{problem}: best iterates of one trial", panels, pictures=True)


def _panels(
    results: xarray.Dataset, p: int, images: np.ndarray, iterations: np.ndarray, errors: np.ndarray
) -> list[Panel]:
    titled = [("true image", results["true_image"].values[p])]
    for s, solver in enumerate(labels(results, "solver")):
        titled.append((f"{solver}\nk = {number(iterations[s])}\nRSE {errors[s]:.2g}", images[s]))
    titled = [(title, image) for title, image in titled if np.isfinite(image).any()]
    _, first = titled[0]
    return [Panel("", partial(_show, image, first), title) for title, image in titled]


def _show(image: np.ndarray, reference: np.ndarray, axes: Axes) -> None:
    """In the grey scale of the `reference`, and without the NaN that pad it to the size of the study's largest."""
    known = np.isfinite(image)
    cropped = image[known.any(axis=1)][:, known.any(axis=0)]
    axes.imshow(cropped, "gray", vmin=np.nanmin(reference), vmax=np.nanmax(reference))
