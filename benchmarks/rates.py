"""The rates in `auto`'s table, measured on this machine."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from threadpoolctl import threadpool_limits

import iskrylov
from benchmarks.common import best_times
from iskrylov.cholesky.hermitian import Diagonal, Hermitian, Size
from iskrylov.cholesky.minimum_degree import minimum_degree
from iskrylov.cholesky.supernodal import SupernodalFactor
from iskrylov.cholesky.supernodes import supernodes_of
from iskrylov.problems.definite import poisson
from iskrylov.solvers.auto import rates as table
from iskrylov.solvers.multigrid.hierarchy import Hierarchy
from iskrylov.toolkit import as_matrix

SIZE = 1000
TALL_ROWS = 8000
GRID = 150
CALLS = 200
CUBE = 36
BANDWIDTH = 32
VISITS_PER_ENTRY = 2
VISITS_PER_ROW = 40
ENTRIES_PER_ROW = 12

Work = tuple[str, Callable[[], Any], float]
"""The name of a rate, something to time, and how many of the rate's units that has."""


def rates() -> None:
    """Nanoseconds for each unit, on one core but for the supernodes, beside the value in auto's table."""
    with threadpool_limits(1):
        for name, call, units in [*dense_work(), *sparse_work(), interpreted_work()]:
            (seconds,) = best_times(call)
            print(f"  {name:18}{1e9 * seconds / units:10.3g}   in the table: {getattr(table, name):.3g}")


def dense_work() -> Iterator[Work]:
    A = np.random.default_rng(0).standard_normal((TALL_ROWS, SIZE))
    G = A.T @ A
    by_columns = np.asfortranarray(A)
    yield "PRODUCT_FLOP", lambda: A.T @ A, TALL_ROWS * SIZE**2
    yield "CHOLESKY_FLOP", lambda: scipy.linalg.lapack.dpotrf(G.T, lower=True, clean=False), SIZE**3 / 3
    yield "QR_FLOP", lambda: scipy.linalg.qr(by_columns, mode="raw"), 2 * TALL_ROWS * SIZE**2
    yield "PIVOTED_QR_FLOP", lambda: scipy.linalg.qr(G, mode="raw", pivoting=True), 4 * SIZE**3 / 3
    yield "MEMORY_BYTE", A.copy, A.nbytes
    yield "DENSE_PASS_BYTE", one_pass(A), A.nbytes


def sparse_work() -> Iterator[Work]:
    A = scipy.sparse.random_array((50_000, 10_000), density=1e-3, rng=0, format="csr")
    yield "SPARSE_PASS_BYTE", one_pass(A), A.nnz * table.SPARSE_ENTRY_BYTES

    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(GRID, GRID))
    laplacian = scipy.sparse.kronsum(line, line, "csr")
    G = Hermitian.of(laplacian.indptr, laplacian.indices, laplacian.data)
    visits = VISITS_PER_ENTRY * laplacian.nnz + VISITS_PER_ROW * GRID**2
    yield "ORDERING_VISIT", lambda: minimum_degree(G), visits
    yield "MULTIGRID_ENTRY", lambda: Hierarchy(as_matrix(laplacian)), laplacian.nnz

    # In a plane nearly all the time goes with the entries of the factor, and in space with its flops.
    call, size = supernodal_factorization(laplacian)
    yield "SUPERNODAL_ENTRY", call, size.entries + ENTRIES_PER_ROW * GRID**2
    call, size = supernodal_factorization(poisson(None, size=CUBE, dimensions=3).A)
    yield "SUPERNODAL_FLOP", call, size.flops

    band = np.asfortranarray(np.vstack([np.full(GRID**2, 2.0 * BANDWIDTH), np.ones((BANDWIDTH, GRID**2))]))
    yield "BAND_FLOP", lambda: scipy.linalg.lapack.dpbtrf(band, lower=True), GRID**2 * BANDWIDTH**2
    yield "SPARSE_FLOP", lambda: A.T @ A, float(np.square(np.diff(A.indptr)).sum())


def supernodal_factorization(A: Any) -> tuple[Callable[[], Any], Size]:
    G = Hermitian.of(A.indptr, A.indices, A.data)
    tree = minimum_degree(G)
    diagonal = Diagonal(A.diagonal(), np.zeros(G.size))
    return lambda: SupernodalFactor(G, diagonal, supernodes_of(G, tree), threads=None), tree.size


def interpreted_work() -> Work:
    def idle(task: iskrylov.Task) -> Iterator[np.ndarray]:
        while True:
            yield task.x0

    idle.robust = True
    return "CALL", lambda: iskrylov.solve([[1.0]], [1.0], method=idle, maxiter=CALLS), CALLS


def one_pass(A: Any) -> Callable[[], None]:
    matrix = as_matrix(A, threads=1)
    m, n = A.shape
    b = np.ones(m)
    x = np.ones(n)
    return lambda: matrix.fused(1.0, b, x, np.empty(m), np.zeros(n))
