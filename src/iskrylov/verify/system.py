"""A small system, with the exact truth about it."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from iskrylov.verify.exact import exact, norm2, pinv, rank


@dataclass(frozen=True, eq=False)
class System:
    """Real A, b and x₀, in Fractions or in floats. What follows from them is found exactly, and has their type.

    That is its `solution`, `rank`, `frobenius2`, `sigma_min2` and `error2(x)`. An entry may be a string such as
    "1/3". A system prints as the code that makes it.
    """

    A: np.ndarray
    b: np.ndarray
    x0: np.ndarray

    def __post_init__(self) -> None:
        floats = np.asarray(self.A).dtype.kind == "f"
        for name in ("A", "b", "x0"):
            value = getattr(self, name)
            if np.iscomplexobj(value):
                raise TypeError(f"a System is real, and its {name} is complex")
            object.__setattr__(self, name, np.asarray(value, float) if floats else exact(value))
        if self.A.shape != (*self.b.shape, *self.x0.shape) or self.A.ndim != 2:
            raise ValueError(f"A, b and x0 have the shapes {self.A.shape}, {self.b.shape} and {self.x0.shape}")

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            if np.ndim(value):
                return f"[{', '.join(map(shown, value))}]"
            would_be_read_as_a_float = isinstance(value, Fraction) and value.denominator > 1
            return f'"{value}"' if would_be_read_as_a_float else str(value)

        return f"System(A={shown(self.A)}, b={shown(self.b)}, x0={shown(self.x0)})"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """How Hypothesis shows a counterexample."""
        printer.text(repr(self))

    @cached_property
    def solution(self) -> np.ndarray:
        """The least-squares solution nearest to x₀."""
        A, b, x0 = map(exact, (self.A, self.b, self.x0))
        return (x0 + pinv(A) @ (b - A @ x0)).astype(self.A.dtype)

    @cached_property
    def rank(self) -> int:
        return rank(exact(self.A))

    @property
    def frobenius2(self) -> Any:
        """‖A‖²_F."""
        return norm2(self.A.ravel())

    @cached_property
    def sigma_min2(self) -> Any:
        """The least nonzero singular value, squared. It is irrational, so this is a hair less: safe in a rate."""
        values = np.linalg.svd(self.A.astype(float), compute_uv=False)
        rounding = 100 * np.finfo(float).eps * values[0]
        lower = float(max(0.0, values[self.rank - 1] - rounding)) ** 2
        return Fraction(lower) if self.A.dtype == object else lower

    def error2(self, x: np.ndarray) -> Any:
        """‖x − solution‖²."""
        return norm2(x - self.solution)
