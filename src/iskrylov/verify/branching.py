"""Listing every way that a random function can go, by running it again and again with a scripted generator."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from iskrylov.errors import NotApplicable
from iskrylov.verify.surds import rational

Value = TypeVar("Value")
Number = Callable[[Any], Any]
"""It converts a weight to the type in which probabilities are worked out."""
MOST_BRANCHES = 20_000
TOO_MANY_BRANCHES = f"there are more than {MOST_BRANCHES} outcomes: take fewer steps, or a smaller system"
_MOST_DRAWS = 200
_ONLY_LINEAR = "the outcomes cannot be listed: rng.random() may only be scaled, shifted and compared"


def branches(function: Callable[[Any], Value], number: Number = rational) -> Iterator[tuple[Any, Value]]:
    """Each value that `function(rng)` can take, after its probability. A value may come more than once."""
    script: list[int] = []
    for _ in range(MOST_BRANCHES):
        rng = Scripted(script, number)
        try:
            value = function(rng)
        except TypeError as error:
            if "ufunc" not in str(error) or not rng.has_drawn_uniform:
                raise
            raise NotApplicable(_ONLY_LINEAR) from error
        yield rng.chance, value
        # As an odometer does: drop the last choices that have been through all their branches, and advance the next.
        while script and script[-1] + 1 == rng.widths[len(script) - 1]:
            script.pop()
        if not script:
            return
        script[-1] += 1
    raise NotApplicable(TOO_MANY_BRANCHES)


class Scripted:
    """The discrete part of a NumPy generator. It follows a script, and past its end takes each first branch.

    The script has the number of the branch to take at each random choice. `widths` records how many branches each
    choice had, and `chance` is the probability of the path so far.
    """

    def __init__(self, script: list[int], number: Number = rational) -> None:
        self.number = number
        self.has_drawn_uniform = False
        self.follow(script)

    def follow(self, script: list[int]) -> None:
        """Start again, on this script."""
        self._script = script
        self.widths: list[int] = []
        self.chance = self.number(1)

    @property
    def taken(self) -> list[int]:
        """The script of the path so far."""
        return self._script[: len(self.widths)]

    def pick(self, weights: Sequence[Any]) -> int:
        """An index, with probability in proportion to its weight."""
        weights = [self.number(weight) for weight in weights]
        possible = [k for k, weight in enumerate(weights) if weight > 0]
        if not possible or min(weights) < 0:
            raise ValueError("a draw needs weights that are not negative, and not all zero")
        if len(possible) == 1:
            return possible[0]
        depth = len(self.widths)
        if depth == _MOST_DRAWS:
            raise NotApplicable(f"the outcomes cannot be listed: a run can make over {_MOST_DRAWS} random choices")
        if depth == len(self._script):
            self._script.append(0)
        picked = possible[self._script[depth]]
        self.widths.append(len(possible))
        self.chance *= weights[picked] / sum(weights)
        return picked

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None, shuffle: bool = True) -> Any:
        items = np.arange(a) if np.ndim(a) == 0 else np.asarray(a)
        weights = [1] * len(items) if p is None else list(p)
        if size is None:
            return items[self.pick(weights)]
        picks = np.empty(size, int)
        for place in np.ndindex(picks.shape):
            picks[place] = self.pick(weights)
            if not replace:
                weights[picks[place]] = 0
        return items[picks]

    def integers(self, low: int, high: Any = None, size: Any = None, dtype: Any = int, endpoint: bool = False) -> Any:
        if high is None:
            high = low
            low = 0
        stop = high + 1 if endpoint else high
        return self.choice(np.arange(low, stop), size)

    def permutation(self, items: Any) -> np.ndarray:
        count = len(items) if np.ndim(items) else items
        return self.choice(items, count, replace=False)

    def shuffle(self, items: Any) -> None:
        items[:] = self.permutation(np.array(items))

    def random(self, size: Any = None) -> Any:
        if size is None:
            self.has_drawn_uniform = True
            zero = self.number(0)
            one = self.number(1)
            return _Uniform(self, [zero, one], one, zero)
        return np.array([self.random() for _ in range(int(np.prod(size)))], object).reshape(size)

    def __getattr__(self, name: str) -> Any:
        raise NotApplicable(f"the outcomes cannot be listed, since the sketch uses rng.{name}")


class _Uniform:
    """slope·u + offset, where u is known only to lie in an interval. A comparison branches, and narrows that."""

    def __init__(self, rng: Scripted, interval: list[Any], slope: Any, offset: Any) -> None:
        self._rng = rng
        self._interval = interval  # Every number made from the same u shares this list.
        self._slope = slope
        self._offset = offset

    def __mul__(self, factor: Any) -> Any:
        factor = self._rng.number(factor)
        if factor == 0:
            return 0
        return _Uniform(self._rng, self._interval, self._slope * factor, self._offset * factor)

    def __add__(self, term: Any) -> "_Uniform":
        return _Uniform(self._rng, self._interval, self._slope, self._offset + self._rng.number(term))

    def __sub__(self, term: Any) -> "_Uniform":
        return self + -self._rng.number(term)

    def __rsub__(self, term: Any) -> "_Uniform":
        return self * -1 + term

    def __truediv__(self, divisor: Any) -> Any:
        return self * (1 / self._rng.number(divisor))

    def __lt__(self, level: Any) -> bool:
        if isinstance(level, _Uniform) and level._interval is self._interval:
            slope = self._slope - level._slope
            offset = self._offset - level._offset
            if slope == 0:
                return offset < 0
            return _Uniform(self._rng, self._interval, slope, offset) < 0

        low, high = self._interval
        crossing = (self._rng.number(level) - self._offset) / self._slope
        cut = min(max(crossing, low), high)
        u_is_below = self._rng.pick([cut - low, high - cut]) == 0
        self._interval[:] = (low, cut) if u_is_below else (cut, high)
        return u_is_below if self._slope > 0 else not u_is_below

    def __gt__(self, level: Any) -> bool:
        return not self < level

    def __int__(self) -> int:
        whole = math.floor(min(self._slope * end + self._offset for end in self._interval))
        while self > whole + 1:
            whole += 1
        return whole + 1 if whole < 0 else whole  # Python's int rounds towards zero.

    def __float__(self) -> float:
        raise NotApplicable(_ONLY_LINEAR)

    __rmul__ = __mul__
    __radd__ = __add__
    # Equality has the probability zero.
    __le__ = __lt__
    __ge__ = __gt__
