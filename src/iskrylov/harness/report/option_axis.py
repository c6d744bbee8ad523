"""The horizontal axis for the values of an option, among which may be zero and infinity."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

_MOST_TICKS = 6


class OptionAxis(NamedTuple):
    """A matplotlib scale, and where on it each value stands."""

    scale: str
    places: dict[float, float]

    def apply_to(self, axes: Axes) -> None:
        """Set the scale, and the ticks if matplotlib's own would mislead."""
        values = list(self.places)
        if self.scale == "symlog":
            axes.set_xscale("symlog", linthresh=values[1], linscale=0.7)
        else:
            axes.set_xscale(self.scale)
        if self.scale != "linear" or math.isinf(values[-1]):
            ticks = self._uncrowded_values(axes)
            texts = [f"{value:g}".replace("inf", "∞") for value in ticks]
            axes.set_xticks([self.places[value] for value in ticks], texts)
            axes.tick_params(axis="x", which="minor", bottom=False)
        axes.autoscale_view()

    def _uncrowded_values(self, axes: Axes) -> list[float]:
        """From the greatest down, each value that is far enough from the last one kept."""
        values = list(self.places)
        positions = axes.xaxis.get_transform().transform(np.array(list(self.places.values())))
        least_gap = np.ptp(positions) / (_MOST_TICKS + 1)
        kept = [len(values) - 1]
        for k in reversed(range(len(values))):
            if positions[kept[-1]] - positions[k] >= least_gap:
                kept.append(k)
        return [values[k] for k in kept]


def option_axis(values: list[float]) -> OptionAxis:
    """For values in increasing order. Infinity stands a step beyond the greatest finite one."""
    finite = np.array([value for value in values if math.isfinite(value)], float)
    positive = finite[finite > 0]
    if _is_more_even_in_logarithms(finite):
        scale = "symlog" if finite[0] == 0 else "log"
        step_factor = (positive[-1] / positive[0]) ** 0.3
        step = positive[-1] * (step_factor - 1)
    else:
        scale = "linear"
        step = np.ptp(finite) / 4
    places = {value: float(np.clip(value, finite[0] - step, finite[-1] + step)) for value in values}
    return OptionAxis(scale, places)


def _is_more_even_in_logarithms(finite: np.ndarray) -> bool:
    positive = finite[finite > 0]
    if finite[0] < 0 or len(positive) < 2 or positive[-1] < 4 * positive[0]:
        return False
    if len(positive) == 2:
        # Their logarithms have a single gap, which says nothing.
        return _widest_gap(finite) > 0.75
    return _widest_gap(finite) > _widest_gap(np.log(positive))


def _widest_gap(positions: np.ndarray) -> float:
    """As a share of the whole range."""
    return float(np.diff(positions).max() / np.ptp(positions))
