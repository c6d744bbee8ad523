"""Foreseeing when a falling quantity will reach its target."""

import math

_CAUTION = 0.8
"""The share of the way that is gone in one stride."""


class Trend:
    """A geometric fall, at the rate of the later half of the run."""

    def __init__(self, first: float | None = None) -> None:
        self._points, self.passes = [] if first is None else [(0.0, first)], 0.0

    def note(self, passes: float, level: float) -> None:
        """Add the level after this many passes in all. NaN stands for none."""
        self.passes = passes
        self._points += [] if math.isnan(level) else [(passes, level)]
        while len(self._points) > 2 and self._points[1][0] <= 0.5 * passes:
            del self._points[0]

    def passes_to(self, target: float) -> float:
        """The passes still needed: infinite if it is not falling, and 0 while there is no telling."""
        if len(self._points) < 2 or self._points[-1][1] <= target:
            return 0.0
        (then, before), (now, level) = self._points[0], self._points[-1]
        if not 0 < target < level < before < math.inf:
            return math.inf
        return (now - then) * (math.log(level) - math.log(target)) / math.log(before / level)

    def gap(self, target: float, least: float, most: float) -> float:
        """The passes to make before looking again, within these bounds."""
        return max(least, min(most, _CAUTION * self.passes_to(target)))
