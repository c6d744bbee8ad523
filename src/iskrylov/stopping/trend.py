"""Foreseeing when a falling quantity will reach its target."""

import math

_CAUTION = 0.8
"""The share of the way that is gone in one stride."""


class Trend:
    """A geometric fall, at the rate of the later half of the run."""

    def __init__(self, first: float) -> None:
        self._points = [(0.0, first)]

    def note(self, passes: float, level: float) -> None:
        """Add a point."""
        self._points.append((passes, level))
        while len(self._points) > 2 and self._points[1][0] <= 0.5 * passes:
            del self._points[0]

    def gap(self, target: float, least: float, most: float) -> float:
        """The passes to make before looking again, within these bounds."""
        (then, before), (now, level) = self._points[0], self._points[-1]
        if level <= target:
            return least
        if not 0 < target < level < before < math.inf:
            return max(least, most)
        needed = (now - then) * (math.log(level) - math.log(target)) / math.log(before / level)
        return max(least, min(most, _CAUTION * needed))
