"""Formal vectors, on which code that uses only sums and inner products runs for every dimension at once.

A vector is a combination of terms such as AᵀAx, which are named matrices applied to a named vector. The inner product
of two terms is a symbol. So every number that the code makes is a rational function of symbols, and an identity
between them holds for all real vectors and matrices, wherever the code does not divide by zero.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from iskrylov.errors import flag
from iskrylov.verify.rational_functions import Scalar


def formal_vectors(names: str, *, orthogonal: bool = False) -> list["Vector"]:
    """A vector for each of the names, which are separated by spaces. It stands for any real vector, of any length.

    They can be added and scaled, and `u @ v` is their inner product. `==` says whether an identity holds for all of
    them. `numpy.column_stack` makes a matrix of some, which can be transposed and multiplied.

    Args:
        names: Such as "x d". A name that is given again is the same vector.
        orthogonal: Take these vectors to be orthogonal to each other.
    """
    listed = _split(names)
    group = frozenset(listed if flag("orthogonal", orthogonal) else ())
    return [Vector({_Term((), name, group): Scalar.of(1)}) for name in listed]


def formal_matrices(names: str, *, symmetric: bool = False) -> list["Matrix"]:
    """A matrix for each of the names. It has `.T`, and `@` multiplies it by formal vectors and matrices."""
    is_symmetric = flag("symmetric", symmetric)
    return [Matrix((_Factor(name, is_symmetric),)) for name in _split(names)]


def formal_scalars(names: str) -> list[Scalar]:
    """A real number for each of the names, such as a relaxation."""
    return [Scalar.symbol(name) for name in _split(names)]


class _Factor(NamedTuple):
    name: str
    is_symmetric: bool
    is_transposed: bool = False

    def transposed(self) -> "_Factor":
        return self if self.is_symmetric else self._replace(is_transposed=not self.is_transposed)

    def __str__(self) -> str:
        return f"{self.name}.T" if self.is_transposed else self.name


class _Term(NamedTuple):
    """A product of `factors` applied to a named vector, which is orthogonal to the others in its `group`."""

    factors: tuple[_Factor, ...]
    name: str
    group: frozenset[str]

    def __str__(self) -> str:
        return _product([*self.factors, self.name])


@dataclass(frozen=True)
class Matrix:
    """A product of named matrices. With no factors it is the identity."""

    factors: tuple[_Factor, ...]

    __array_ufunc__ = None

    @property
    def T(self) -> "Matrix":
        return Matrix(tuple(factor.transposed() for factor in reversed(self.factors)))

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Matrix):
            return Matrix(self.factors + other.factors)
        if isinstance(other, Columns):
            return Columns([self @ vector for vector in other.vectors])
        if not isinstance(other, Vector):
            return NotImplemented
        return Vector({term._replace(factors=self.factors + term.factors): c for term, c in other.terms.items()})

    def __rmatmul__(self, other: Any) -> Any:
        if isinstance(other, Rows):
            return (self.T @ other.T).T
        return self.T @ other if isinstance(other, Vector) else NotImplemented

    def __repr__(self) -> str:
        return _product(self.factors) or "I"


class Vector:
    """`terms` has the coefficient of each term, and none of those is zero."""

    __array_ufunc__ = None

    def __init__(self, terms: dict[_Term, Scalar]) -> None:
        self.terms = {term: coefficient for term, coefficient in terms.items() if coefficient}

    def __add__(self, other: Any) -> Any:
        if _is_zero(other):  # Python's `sum` starts from it.
            return self
        if not isinstance(other, Vector):
            return NotImplemented
        terms = dict(self.terms)
        for term, coefficient in other.terms.items():
            terms[term] = terms[term] + coefficient if term in terms else coefficient
        return Vector(terms)

    def __mul__(self, factor: Any) -> Any:
        if not isinstance(factor, Scalar | Real):
            return NotImplemented
        return Vector({term: coefficient * factor for term, coefficient in self.terms.items()})

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Vector":
        return Vector({term: -coefficient for term, coefficient in self.terms.items()})

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, divisor: Any) -> Any:
        if not isinstance(divisor, Scalar | Real):
            return NotImplemented
        return self * (1 / Scalar.of(divisor))

    def __matmul__(self, other: Any) -> Any:
        if not isinstance(other, Vector):
            return NotImplemented
        product = Scalar.of(0)
        for term, coefficient in self.terms.items():
            with_term = sum(c * _inner_product(term, other_term) for other_term, c in other.terms.items())
            product += coefficient * with_term
        return product

    def __eq__(self, other: Any) -> bool:
        if not (isinstance(other, Vector) or _is_zero(other)):
            return NotImplemented
        return not (self - other).any()

    def any(self) -> bool:
        """Whether it is not always zero."""
        return bool(self.terms)

    def conj(self) -> "Vector":
        return self

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function is np.column_stack:
            return Columns(list(*arguments))
        if function in (np.dot, np.vdot, np.inner):
            first, second = arguments
            return first @ second
        raise TypeError(f"a formal vector has no entries for numpy.{function.__name__}: use sums, and @ for products")

    def __repr__(self) -> str:
        return " + ".join(f"({coefficient}) * {term}" for term, coefficient in self.terms.items()) or "0"


@dataclass(frozen=True)
class Columns:
    """A matrix whose columns are these vectors."""

    vectors: Sequence[Vector]

    __array_ufunc__ = None

    @property
    def T(self) -> "Rows":
        return Rows(self)

    def __matmul__(self, coefficients: Any) -> Vector:
        return sum((vector * c for vector, c in zip(self.vectors, coefficients, strict=True)), Vector({}))

    def __rmatmul__(self, other: Any) -> Any:
        return self.T @ other


@dataclass(frozen=True)
class Rows:
    """The transpose of `T`. Its products are NumPy arrays of formal numbers."""

    T: Columns

    __array_ufunc__ = None

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Columns):
            return np.column_stack([self @ vector for vector in other.vectors])
        if not isinstance(other, Vector):
            return NotImplemented
        return np.array([vector @ other for vector in self.T.vectors])


def _inner_product(first: _Term, second: _Term) -> Scalar:
    """uᵀMv and vᵀMᵀu are one symbol, which is named by whichever comes first in the alphabet."""
    between = Matrix(first.factors).T @ Matrix(second.factors)
    if not between.factors and first.name != second.name and (first.name in second.group or second.name in first.group):
        return Scalar.of(0)
    forwards = _product([first.name, *between.factors, second.name])
    backwards = _product([second.name, *between.T.factors, first.name])
    return Scalar.symbol(f"({min(forwards, backwards)})")


def _product(factors: Iterable[Any]) -> str:
    return " @ ".join(map(str, factors))


def _is_zero(value: Any) -> bool:
    return isinstance(value, Real) and value == 0


def _split(names: str) -> list[str]:
    if not isinstance(names, str):
        raise TypeError(f'the names must be one string, such as "x d", not {names!r}')
    listed = names.replace(",", " ").split()
    if not listed or not all(name.isidentifier() for name in listed) or len(set(listed)) < len(listed):
        raise ValueError(f'give different names that Python would allow, such as "x d0 d1", not {names!r}')
    return listed
