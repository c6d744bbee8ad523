"""Foreseeing when a falling quantity will reach its target."""

import math

_CAUTION = 0.8
"""The share of the way that is gone in one stride."""


class Trend:
    """A geometric fall, at the rate of the later half of the run."""

    def __init__(self, first: float | None = None) -> None:
        self._points = [] if first is None else [(0.0, first)]
        self.passes = 0.0

    def note(self, passes: float, level: float) -> None:
        """Add the level after this many passes in all. NaN stands for none."""
        self.passes = passes
        if not math.isnan(level):
            self._points.append((passes, level))
        while len(self._points) > 2 and self._points[1][0] <= 0.5 * passes:
            del self._points[0]

    def passes_to(self, target: float) -> float:
        """The passes still needed: infinite if it is not falling, and 0 while there is no telling."""
        if len(self._points) < 2:
            return 0.0
        passes_then, level_then = self._points[0]
        passes_now, level_now = self._points[-1]
        if level_now <= target:
            return 0.0
        if not 0 < target < level_now < level_then < math.inf:
            return math.inf
        fall_to_come = math.log(level_now) - math.log(target)
        return (passes_now - passes_then) * fall_to_come / math.log(level_then / level_now)

    def gap(self, target: float, least: float, most: float) -> float:
        """The passes to make before looking again, within these bounds."""
        return max(least, min(most, _CAUTION * self.passes_to(target)))
