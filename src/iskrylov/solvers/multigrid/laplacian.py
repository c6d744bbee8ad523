"""Least squares by the normal equations, where the Gram matrix on A's shorter side is the Laplacian of a graph.

That is so if each line along the longer side is an edge, with the entries w and −w, or has at most one entry, which
grounds a node. The null space is then known exactly: its vectors are constant on the components with no grounded node.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from iskrylov import Step, Task
from iskrylov.objectives.positive_definite import PositiveDefinite
from iskrylov.toolkit import DampedMatrix, Decrease, Matrix, Steps, StoredMatrix, as_matrix, norm, notes

_LEAST_REDUCTION = 1e-3
_MOST_REDUCTION = 1e-12
"""A round reduces the residual of the normal equations by a factor between these."""


def is_incidence(matrix: Matrix) -> bool:
    """Whether its Gram matrix is such a Laplacian."""
    if matrix.storage != "memory":
        return False
    return matrix.cache.once("incidence", lambda: _has_only_edges(matrix.in_memory("amg-cg")))


def _has_only_edges(matrix: StoredMatrix) -> bool:
    if matrix.sparse and matrix.entries > 2 * max(matrix.shape):
        return False
    m, n = matrix.shape
    is_stored_by_edges = matrix.sparse and m >= n
    edges: Any = matrix.rows if is_stored_by_edges else _edges(matrix)
    lengths = np.diff(edges.indptr)
    if lengths.max() > 2:
        return False
    if lengths.min() == 2:
        return np.array_equal(edges.data[::2], -edges.data[1::2])
    firsts = edges.indptr[:-1][lengths == 2]
    return np.array_equal(edges.data[firsts], -edges.data[firsts + 1])


def _edges(matrix: StoredMatrix) -> Any:
    """A or Aᴴ, whichever is tall, as a CSR array."""
    from scipy.sparse import csr_array

    m, n = matrix.shape
    A = matrix.public if matrix.sparse else csr_array(matrix.public)
    return A if m >= n else A.conj(copy=False).T.tocsr()


def _gram_matrix(edges: Any, damp: float) -> Any:
    """Plus damp²·I. It is added up from the weights, which takes under half as long as a sparse product."""
    from scipy.sparse import csr_array, diags_array

    nodes = edges.shape[1]
    weights = np.square(abs(edges.data))
    firsts = edges.indptr[:-1][np.diff(edges.indptr) == 2]
    ends = edges.indices[firsts], edges.indices[firsts + 1]
    couplings = csr_array((-weights[firsts], ends), shape=(nodes, nodes))
    degrees = np.bincount(edges.indices, weights, minlength=nodes)
    return couplings + couplings.T + diags_array(degrees + damp * damp, format="csr")


class _Laplacian:
    """The Gram `matrix` plus damp²·I, in double precision, and the projection onto the range of the undamped one."""

    def __init__(self, A: StoredMatrix, damp: float) -> None:
        from scipy.sparse.csgraph import connected_components

        dtype = np.promote_types(A.dtype, float)
        edges = _edges(A).astype(dtype, copy=False)
        G = _gram_matrix(edges, damp)
        self.matrix = as_matrix(G.astype(dtype, copy=False), threads=A.threads)
        self.flops = 2.0 * float(np.square(np.diff(edges.indptr)).sum())

        # In a symmetric graph the strong components are the usual ones, and they take no transpose to find.
        count, self._components = connected_components(G, connection="strong")
        single_entries = edges.indptr[:-1][np.diff(edges.indptr) == 1]
        grounded = edges.indices[single_entries[edges.data[single_entries] != 0]]
        self._weights = 1 / np.bincount(self._components, minlength=count)
        self._weights[self._components[grounded]] = 0

    def projected(self, v: np.ndarray) -> np.ndarray:
        """v, less its mean on each component that is not grounded."""
        if v.dtype.kind == "c":
            return self.projected(v.real) + 1j * self.projected(v.imag)
        if len(self._weights) == 1:
            return v - self._weights[0] * v.sum(dtype=float)
        means = self._weights * np.bincount(self._components, v)
        return v - means[self._components]


def by_normal_equations(task: Task, definite_solver: Callable[[Task], Any]) -> Steps:
    """Each round has that solver find a correction, from the true residual. Every iterate is in the row space."""
    matrix = task.matrix
    damp = matrix.damp if isinstance(matrix, DampedMatrix) else 0.0
    A = (matrix.top if isinstance(matrix, DampedMatrix) else matrix).in_memory("amg-cg")
    m, n = A.shape
    is_new = "laplacian" not in matrix.cache
    laplacian = matrix.cache.once("laplacian", lambda: _Laplacian(A, damp))
    yield notes.Work(flops=laplacian.flops if is_new else 0.0)
    projected = laplacian.projected

    b = task.b[:m]
    centre = task.b[m:] / damp if damp else task.x0
    x = centre.astype(laplacian.matrix.dtype)
    y = np.zeros(min(m, n), x.dtype)
    reduction = _first_reduction(task)
    changes = Decrease(0.5)
    while True:
        r = A.residual(b, x) if x.any() else b.astype(x.dtype)
        # If A is wide, x = x₀ + Aᴴy with (AAᴴ + λ²I)y = b − Ax₀. Otherwise x = x₀ + y with (AᴴA + λ²I)y = Aᴴ(b − Ax₀).
        right_hand_side = projected(r if m < n else A.rmatvec(r)) - damp * damp * y
        yield notes.Work(passes=2 if x.any() else 1, flops=(2 if x.any() else 1) * A.product_flops)

        def corrected(change: np.ndarray, x: np.ndarray = x) -> np.ndarray:
            return x + (A.rmatvec(change) if m < n else projected(change))

        found = yield from task.delegate(
            definite_solver, laplacian.matrix, right_hand_side, corrected, rtol=reduction, objective=PositiveDefinite()
        )
        change = projected(found.x)
        y += change
        x = corrected(change)
        has_settled = not changes.continues(norm(change))
        is_optimal = has_settled and found.status == "converged"
        yield Step(x, passes=0.0, iterations=0, idle=True, optimal=is_optimal)
        if has_settled:
            return
        reduction = _LEAST_REDUCTION


def _first_reduction(task: Task) -> float:
    """The caller's relative tolerance. That is usually more than the test of least squares asks, which is lenient."""
    rtol = max(task.tolerance / (norm(task.b) or 1), task.normal_tolerance / (task.matrix.frobenius or 1))
    return min(_LEAST_REDUCTION, max(_MOST_REDUCTION, rtol / 2))
