"""Classical algebraic multigrid (Ruge and Stüben, 1987). pyamg coarsens each level, and the V-cycle is compiled here.

The levels are built one at a time, so that a hierarchy which fills in is given up before it has cost much.
"""

from typing import Any, NamedTuple

import numpy as np

from iskrylov.toolkit import FlopCounter, Matrix, StoredMatrix, as_matrix, dot_row, kernel, require_memory

_STRENGTH = 0.25
"""A coupling is strong if it is negative, and at least this share of the most negative in its row."""
_MOST_COARSEST_ROWS = 64
_MOST_ENTRIES_OVER_FINEST = 8.0
_MOST_PRODUCTS_OVER_FINEST = 30.0
"""Coarsening ends once the levels hold that many times the entries of A, or a product would take this many."""
_ROUNDINGS_IN_A_NULL_MODE = 100.0
_BYTES_PER_ENTRY = 120


class _Level(NamedTuple):
    """`interpolation` is P, which takes the next level's unknowns to this one's. The next matrix is PᵀAP."""

    matrix: StoredMatrix
    inverse_diagonal: np.ndarray
    interpolation: Matrix | None


class Hierarchy:
    """For a Hermitian A that is positive semidefinite. `flops` has those of making it.

    Where A is singular, a coarse unknown can stand for a null vector, and its diagonal entry is then only rounding. So
    each level also has the `sizes` that its diagonal would have if nothing cancelled, which stand in for it.
    """

    def __init__(self, matrix: StoredMatrix) -> None:
        from scipy.sparse import csr_array

        require_memory(_BYTES_PER_ENTRY * matrix.entries, "a multigrid hierarchy")
        self._dtype = np.promote_types(matrix.dtype, float)
        self._rounding = _ROUNDINGS_IN_A_NULL_MODE * matrix.entry_eps
        self._threads = matrix.threads
        self._levels: list[_Level] = []
        self._coarsest_inverse: np.ndarray | None = None
        self.flops = FlopCounter()
        self.cycle_flops = 0.0

        A = csr_array(matrix.public, dtype=self._dtype)
        sizes = abs(A.diagonal())
        sizes[sizes == 0] = sizes.max() or 1
        entries_left = _MOST_ENTRIES_OVER_FINEST * A.nnz
        most_products = _MOST_PRODUCTS_OVER_FINEST * A.nnz
        while A.shape[0] > _MOST_COARSEST_ROWS:
            entries_left -= A.nnz
            P = _interpolation(A) if entries_left > 0 else None
            coarse = None if P is None else self._galerkin_product(A, P, most_products)
            self._add_level(A, sizes, None if coarse is None else P)
            if P is None or coarse is None:
                return
            A = coarse
            sizes = sizes @ P.power(2)
        self._coarsest_inverse = self._inverse(A.toarray(), sizes)

    def cycle(self, b: np.ndarray, depth: int = 0) -> np.ndarray:
        """Nearly A⁻¹b: a forward sweep, the coarse correction, and a backward sweep, which together are Hermitian."""
        if depth == len(self._levels):
            return self._coarsest_inverse @ b
        matrix, inverse_diagonal, P = self._levels[depth]
        b = np.asarray(b, self._dtype)
        x = np.zeros_like(b)
        _gauss_seidel(matrix.rows, inverse_diagonal, b, x, True)
        if P is not None:
            r = matrix.matvec(x)
            np.subtract(b, r, out=r)
            x += P.matvec(self.cycle(P.rmatvec(r), depth + 1))
        _gauss_seidel(matrix.rows, inverse_diagonal, b, x, False)
        return x

    def _galerkin_product(self, A: Any, P: Any, most_products: float) -> Any:
        """PᵀAP; or None if either product would take too many multiplications."""
        restriction = P.T.tocsr()
        row_lengths = np.diff(P.indptr).astype(float)
        products = np.einsum("i,i", row_lengths, np.diff(A.indptr))  # A's columns are as long as its rows.
        if products > most_products:
            return None
        AP = A @ P
        more_products = np.einsum("i,i", row_lengths, np.diff(AP.indptr))
        self.flops.add(2 * products)
        if more_products > most_products:
            return None
        self.flops.add(2 * more_products)
        return (restriction @ AP).tocsc().T.conj(copy=False)  # The same matrix, with its rows sorted.

    def _add_level(self, A: Any, sizes: np.ndarray, P: Any) -> None:
        diagonal = A.diagonal().real
        inverse_diagonal = 1 / np.where(diagonal > self._rounding * sizes, diagonal, sizes)
        matrix = as_matrix(A, threads=self._threads).in_memory("amg-cg")
        interpolation = None if P is None else as_matrix(P, self._dtype, threads=self._threads)
        self._levels.append(_Level(matrix, inverse_diagonal, interpolation))
        self.cycle_flops += 2 * matrix.product_flops
        if interpolation:
            self.cycle_flops += matrix.product_flops + 2 * interpolation.product_flops

    def _inverse(self, A: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        units = np.outer(sizes, sizes) ** -0.5
        eigenvalues, vectors = np.linalg.eigh(A * units)
        eigenvalues[eigenvalues <= self._rounding] = 1
        self.flops.add(11.0 * len(A) ** 3)  # Nine for the eigenvectors, and two for the product.
        self.cycle_flops += 2 * A.size
        return vectors / eigenvalues @ vectors.conj().T * units


def _interpolation(A: Any) -> Any:
    """Direct interpolation from a coarse set; or None if nothing is coupled strongly enough to coarsen.

    The second pass of the splitting is what makes it work where the coefficients jump.
    """
    from pyamg.classical.interpolate import direct_interpolation
    from pyamg.classical.split import RS
    from pyamg.strength import classical_strength_of_connection

    if A.dtype.kind == "c":
        A = A.real.copy()
    strong = classical_strength_of_connection(A, theta=_STRENGTH, norm="min")
    is_coarse = RS(strong, second_pass=True)
    if is_coarse.all() or not is_coarse.any():
        return None
    P = direct_interpolation(A, strong, is_coarse)
    np.nan_to_num(P.data, copy=False, posinf=0, neginf=0)
    return P


@kernel
def _gauss_seidel(A: Any, inverse_diagonal: np.ndarray, b: np.ndarray, x: np.ndarray, is_forward: bool) -> None:
    n = len(x)
    for count in range(n):
        i = count if is_forward else n - 1 - count
        x[i] += (b[i] - dot_row(A, i, x)) * inverse_diagonal[i]
