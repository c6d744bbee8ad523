"""The user's A, b and x₀: checked, and brought into a range where squares cannot overflow."""

import math
from typing import Any

import numpy as np

from iskrylov.kernels.vectors import norm
from iskrylov.matrices.base import Matrix, not_finite, read_only
from iskrylov.matrices.convert import as_matrix, as_vector

_EXPONENTS = {code: np.finfo(code).maxexp for code in "fdFD"}


def matrix_for(A: Any, b: np.ndarray, x0: np.ndarray | None, threads: int | None) -> Matrix:
    """A, in the number type of the whole problem. x0 can make that complex, but does not set its precision."""
    others = (b.dtype, np.dtype(np.complex64)) if x0 is not None and x0.dtype.kind == "c" else (b.dtype,)
    return as_matrix(A, *others, threads=threads)


class System:
    """The scaled system. Its x is the user's times 2^`x_shift`, and its b the user's times 2^`b_shift`."""

    def __init__(self, A: Any, b: Any, x0: Any, threads: int | None, any_units: bool = False) -> None:
        b = as_vector("b", b)
        x0 = None if x0 is None else as_vector("x0", x0)
        matrix = matrix_for(A, b, x0, threads)
        self.shape = m, n = matrix.shape
        self.dtype = matrix.dtype
        self.eps, widest = matrix.eps, _EXPONENTS[matrix.dtype.char]
        b, b_norm = self._vector("b", b, m, "rows")
        x0, x0_norm = (np.zeros(n, self.dtype), 0.0) if x0 is None else self._vector("x0", x0, n, "columns")

        # ‖d‖² grows as the fourth power of A, hence a tenth of the exponent range.
        a_size = math.frexp(matrix.frobenius)[1]
        x_sizes = [math.frexp(size)[1] - less for size, less in ((b_norm, a_size), (x0_norm, 0)) if size > 0]
        x_size = max(x_sizes, default=0)
        a_shift = min(-a_size, widest - 2) if abs(a_size) > widest // 10 else 0
        self.x_shift = -x_size if abs(x_size) > widest // 10 else 0
        if any_units and self.dtype.char in "fF" and matrix.surveyed and matrix.balance.wild:
            # One factor for all of A would push its small entries out of range, and such a solver scales by itself.
            a_shift = self.x_shift = 0
        self.b_shift = a_shift + self.x_shift
        if a_shift and ("shifted", a_shift) not in matrix.kept:
            matrix.kept["shifted", a_shift] = matrix.scaled(2.0**a_shift)
        self.matrix: Matrix = matrix.kept["shifted", a_shift] if a_shift else matrix
        self.b = read_only(shifted(b, self.b_shift))
        self.x0 = shifted(x0, self.x_shift)
        self.b_norm = math.ldexp(b_norm, self.b_shift)
        self.x0_norm = math.ldexp(x0_norm, self.x_shift)

    def scaled_solution(self, x_true: Any) -> np.ndarray:
        """The user's x_true, checked, in this system's units and in double precision."""
        vector = as_vector("x_true", x_true)
        dtype = np.result_type(self.dtype, vector.dtype, np.float64)
        return shifted(self._vector("x_true", vector, self.shape[1], "columns", dtype)[0], self.x_shift)

    def users_x(self, x: np.ndarray) -> np.ndarray:
        """A copy of x in the user's units."""
        return shifted(x, -self.x_shift) if self.x_shift else x.copy()

    @property
    def even(self) -> bool:
        """Whether, as far as is known, the usual tests see every row and every column."""
        return not self.matrix.surveyed or self.matrix.balance.even

    def reach(self, x: np.ndarray) -> float:
        """The size of the terms that Ax is summed from."""
        if self.even:
            return self.matrix.frobenius * norm(x) / math.sqrt(self.shape[1])
        with np.errstate(all="ignore"):
            return norm(np.sqrt(self.matrix.squared_norms()[1]) * x)

    def rounding_level(self, x: np.ndarray, reach: float | None = None) -> float:
        """The size of the rounding errors in b − Ax."""
        # With b = 0, x may shrink for ever; x₀ then sets the scale.
        reach = self.reach(self.x0) if self.b_norm == 0 else self.reach(x) if reach is None else reach
        return self.eps * math.hypot(2 * reach, self.b_norm)

    def _vector(
        self, name: str, vector: np.ndarray, length: int, of: str, dtype: np.dtype | None = None
    ) -> tuple[np.ndarray, float]:
        if len(vector) != length:
            raise ValueError(f"{name} has {len(vector)} entries, but A has {length} {of}")
        vector = np.ascontiguousarray(vector, dtype or self.dtype)
        size = norm(vector)
        if not math.isfinite(size):
            raise not_finite(name, vector)
        return vector, size


def shifted(value: Any, shift: int) -> Any:
    """value·2^shift, exactly, where 2^shift itself may be out of range."""
    if not shift:
        return value
    third = shift // 3
    with np.errstate(over="ignore"):
        return value * 2.0**third * 2.0**third * 2.0 ** (shift - 2 * third)
