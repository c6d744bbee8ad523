"""Numbers whose squares are rational, so that a rule can divide by ‖aᵢ‖ and still be exact."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np

_BEYOND_ANY_FLOAT = Fraction(10**400)
"""It stands for infinity."""


def rational(value: Any) -> Fraction:
    """A float that is a simple fraction to rounding is taken for it, and an irrational number is rounded."""
    if isinstance(value, Surd):
        root = _root(abs(value.signed_square))
        return Fraction(float(value)) if root is None else root * value.sign
    if isinstance(value, Integral | np.bool_):
        return Fraction(int(value))
    if isinstance(value, Fraction):
        return value
    binary = Fraction(float(value))
    simple = binary.limit_denominator(10**6)
    agree_to_rounding = abs(simple - binary) <= 1e-15 * abs(binary)
    return simple if agree_to_rounding else binary


def _root(square: Fraction) -> Fraction | None:
    """The square root, if it is rational."""
    root = Fraction(math.isqrt(square.numerator), math.isqrt(square.denominator))
    return root if root * root == square else None


def _with_number(method: Callable[["Surd", "Surd"], Any]) -> Callable[["Surd", Any], Any]:
    """Make an operator on two Surds take any real number as its second."""

    def wrapped(self: "Surd", other: Any) -> Any:
        if isinstance(other, float) and math.isinf(other):
            other = _BEYOND_ANY_FLOAT if other > 0 else -_BEYOND_ANY_FLOAT
        if not isinstance(other, Surd | Real | np.bool_):
            return NotImplemented
        return method(self, Surd.of(other))

    return wrapped


def _comparison(compare: Callable[[Any, Any], bool]) -> Any:
    return _with_number(lambda self, other: compare(self.signed_square, other.signed_square))


class Surd:
    """v, kept as v·|v|. Only a sum of unlike roots, or the root of a root, is rounded."""

    def __init__(self, signed_square: Fraction) -> None:
        self.signed_square = signed_square
        self.sign = (signed_square > 0) - (signed_square < 0)

    @staticmethod
    def of(value: Any) -> "Surd":
        if isinstance(value, Surd):
            return value
        value = rational(value)
        return Surd(value * abs(value))

    def _plus(self, other: "Surd") -> "Surd":
        if not other.sign:
            return self
        ratio = _root(abs(self.signed_square / other.signed_square))
        if ratio is None:
            return Surd.of(rational(self) + rational(other))
        return other * (1 + ratio * self.sign * other.sign)

    __add__ = __radd__ = _with_number(_plus)
    __sub__ = _with_number(lambda self, other: self + -other)
    __rsub__ = _with_number(lambda self, other: other + -self)
    __mul__ = __rmul__ = _with_number(lambda self, other: Surd(self.signed_square * other.signed_square))
    __truediv__ = _with_number(lambda self, other: Surd(self.signed_square / other.signed_square))
    __rtruediv__ = _with_number(lambda self, other: other / self)
    __lt__ = _comparison(operator.lt)
    __le__ = _comparison(operator.le)
    __gt__ = _comparison(operator.gt)
    __ge__ = _comparison(operator.ge)
    __eq__ = _comparison(operator.eq)

    def __hash__(self) -> int:
        return hash(rational(self))

    def __neg__(self) -> "Surd":
        return Surd(-self.signed_square)

    def __abs__(self) -> "Surd":
        return Surd(abs(self.signed_square))

    def __pow__(self, power: Any) -> "Surd":
        if power == 0.5:
            return self.sqrt()
        if power % 1 == 0:
            return Surd(self.signed_square ** int(power))
        return Surd.of(float(self) ** power)

    def __bool__(self) -> bool:
        return bool(self.sign)

    def __float__(self) -> float:
        return self.sign * math.sqrt(abs(self.signed_square))

    def sqrt(self) -> "Surd":
        """What `numpy.sqrt` calls."""
        if self.sign < 0:
            raise ValueError("the root of a negative number")
        return Surd(rational(self))

    def conjugate(self) -> "Surd":
        return self

    real = property(conjugate)
