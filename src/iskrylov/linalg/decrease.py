"""Telling when a quantity has stopped shrinking."""

import math


class Decrease:
    """For a loop that goes on while each value is below `factor` times the least so far.

    It forgives up to `setbacks` values in a row that are not. NaN is never a decrease.
    """

    def __init__(self, factor: float, setbacks: int = 0) -> None:
        self._factor = factor
        self._setbacks_allowed = setbacks
        self._setbacks = 0
        self.least = math.inf

    def continues(self, value: float) -> bool:
        """Take the next value, and say whether the loop should go on."""
        if value < self._factor * self.least:
            self._setbacks = 0
        else:
            self._setbacks += 1
        self.least = min(self.least, value)
        return self._setbacks <= self._setbacks_allowed
