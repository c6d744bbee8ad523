"""The objective of `lstsq`."""

import numpy as np

from iskrylov.toolkit import LinearObjective, Matrix, OperatorMatrix, as_matrix, norm, real_number, require_memory


class LeastSquares(LinearObjective):
    """Minimise ‖b − Ax‖² + damp²‖x − x₀‖², and among the minimisers take the one nearest to x₀."""

    name = "least-squares"

    def __init__(self, damp: float = 0.0) -> None:
        self.damp = real_number("damp", damp)

    def pose(self, matrix: Matrix, b: np.ndarray, x0: np.ndarray) -> tuple[Matrix, np.ndarray]:
        """Damping is plain least squares for A stacked on damp·I, so every method that solves that takes it."""
        if not self.damp:
            return matrix, b
        stacked = matrix.cache.latest("damped", self.damp, lambda: _stacked(matrix, self.damp))
        return stacked, np.concatenate([b, self.damp * x0])


def _stacked(matrix: Matrix, damp: float) -> Matrix:
    (m, n), dtype = matrix.shape, matrix.dtype
    if matrix.storage != "memory":
        products = (
            lambda x: np.concatenate([matrix.matvec(x), damp * x]),
            lambda y: matrix.rmatvec(y[:m]) + damp * y[m:],
        )
        rows2, columns2 = matrix.squared_norms()
        stacked = OperatorMatrix((m + n, n), dtype, *products, norm(np.sqrt(columns2 + damp**2)), matrix.eps)
        stacked.norms2 = np.concatenate([rows2, np.full(n, damp**2)]), columns2 + damp**2
        stacked.has_adjoint, stacked.data_eps = matrix.has_adjoint, matrix.data_eps
        return stacked
    require_memory(2 * matrix.entries * dtype.itemsize, "a copy of A with the damping below it")
    if not matrix.sparse and n <= 2 * m:
        return as_matrix(np.vstack([matrix.public, damp * np.eye(n, dtype=dtype)]), threads=matrix.threads)
    import scipy.sparse

    parts = scipy.sparse.csr_array(matrix.public), damp * scipy.sparse.eye_array(n, dtype=dtype, format="csr")
    return as_matrix(scipy.sparse.vstack(parts, "csr"), threads=matrix.threads)
