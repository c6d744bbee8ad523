"""Quotients of polynomials in named symbols, in lowest terms. FLINT multiplies them and finds their common factors."""

import codecs
from collections.abc import Callable
from functools import cache
from numbers import Real
from typing import Any

from iskrylov.verify.extra import from_the_testing_extra
from iskrylov.verify.surds import rational


def _with_number(method: Callable[["Scalar", "Scalar"], Any]) -> Callable[["Scalar", Any], Any]:
    """Make an operator on two Scalars take any real number as its second, and give both the same symbols."""

    def wrapped(self: "Scalar", other: Any) -> Any:
        if not isinstance(other, Scalar | Real):
            return NotImplemented
        other = Scalar.of(other)
        if self.ring is other.ring:
            return method(self, other)
        ring = _ring_of_both(self.ring, other.ring)
        return method(self.moved_to(ring), other.moved_to(ring))

    return wrapped


class Scalar:
    """A formal number. Two are equal if they agree for all values of the symbols at which both are defined."""

    def __init__(self, numerator: Any, denominator: Any) -> None:
        """The two polynomials have no common factor."""
        self.numerator = numerator
        self.denominator = denominator
        self.ring = numerator.context()

    @staticmethod
    def symbol(name: str) -> "Scalar":
        ascii_name = name.encode("ascii", "backslashreplace").decode()  # FLINT takes no other.
        ring = _ring((ascii_name,))
        return Scalar(ring.gen(0), ring.constant(1))

    @staticmethod
    def of(value: Any) -> "Scalar":
        if isinstance(value, Scalar):
            return value
        fraction = rational(value)
        ring = _ring(())
        return Scalar(ring.constant(fraction.numerator), ring.constant(fraction.denominator))

    def moved_to(self, ring: Any) -> "Scalar":
        """The same number, in a ring that has more symbols."""
        return Scalar(self.numerator.project_to_context(ring), self.denominator.project_to_context(ring))

    def _plus(self, other: "Scalar") -> "Scalar":
        """Only a factor that the denominators share can cancel (Knuth, volume 2, section 4.5.1)."""
        shared = self.denominator.gcd(other.denominator)
        own_part = self.denominator / shared
        numerator = self.numerator * (other.denominator / shared) + other.numerator * own_part
        cancelled = numerator.gcd(shared)
        return Scalar(numerator / cancelled, own_part * (other.denominator / cancelled))

    def _times(self, other: "Scalar") -> "Scalar":
        first = self.numerator.gcd(other.denominator)
        second = other.numerator.gcd(self.denominator)
        numerator = (self.numerator / first) * (other.numerator / second)
        return Scalar(numerator, (self.denominator / second) * (other.denominator / first))

    def _equals(self, other: "Scalar") -> bool:
        """In lowest terms, the two parts are unique but for their sign."""
        if self.denominator == other.denominator:
            return self.numerator == other.numerator
        return self.denominator == -other.denominator and self.numerator == -other.numerator

    __add__ = __radd__ = _with_number(_plus)
    __sub__ = _with_number(lambda self, other: self + -other)
    __rsub__ = _with_number(lambda self, other: other + -self)
    __mul__ = __rmul__ = _with_number(_times)
    __truediv__ = _with_number(lambda self, other: self * other**-1)
    __rtruediv__ = _with_number(lambda self, other: other * self**-1)
    __eq__ = _with_number(_equals)

    def __neg__(self) -> "Scalar":
        return Scalar(-self.numerator, self.denominator)

    def __pow__(self, power: int) -> "Scalar":
        if not isinstance(power, int):
            raise TypeError("a formal number has only whole powers: state the identity for squared lengths")
        if power >= 0:
            return Scalar(self.numerator**power, self.denominator**power)
        if not self:
            raise ZeroDivisionError("this formal number is zero for all values of its symbols")
        return Scalar(self.denominator**-power, self.numerator**-power)

    @property
    def real(self) -> "Scalar":
        return self

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def __repr__(self) -> str:
        text = str(self.numerator) if self.denominator.is_one() else f"({self.numerator}) / ({self.denominator})"
        return codecs.decode(text, "unicode_escape")


@cache
def _ring(names: tuple[str, ...]) -> Any:
    """Of the polynomials in these symbols, with whole coefficients."""
    return from_the_testing_extra("flint", "a formal vector").fmpz_mpoly_ctx.get(names, "lex")


def _ring_of_both(first: Any, second: Any) -> Any:
    return _ring(tuple(sorted({*first.names(), *second.names()})))
