"""The best solvers that pip installs for large sparse systems, each as its user would call it.

For least squares they form the normal equations on A's shorter side, and that is on their clock.
"""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import cvxopt
import cvxopt.cholmod
import numpy as np
import pyamg
import scipy.sparse
import scipy.sparse.linalg

import iskrylov

from .sparse_corpus import System

RTOL = 1e-8
_TOLERANCES_OF_LSTSQ = (1e-8, 1e-9, 1e-10, 1e-11, 1e-12)
_MOST_ITERATIONS = 100_000
_SHIFT = 1e-12
"""CHOLMOD refuses a singular Gram matrix, so its diagonal is raised by this share."""


class Timed(NamedTuple):
    x: np.ndarray
    seconds: float


DefiniteSolver = Callable[[Any, np.ndarray], Timed]


def timed(call: Callable[[], np.ndarray]) -> Timed:
    began = perf_counter()
    x = call()
    return Timed(x, perf_counter() - began)


def relative_residual(system: System, x: np.ndarray) -> float:
    """For least squares it is that of the normal equations."""
    _, A, b, damp = system
    r = b - A @ x
    if damp is None:
        return float(np.linalg.norm(r) / np.linalg.norm(b))
    return float(np.linalg.norm(r @ A - damp**2 * x) / np.linalg.norm(b @ A))


def call_of_auto(system: System) -> Callable[[], iskrylov.Result]:
    """The test of `lstsq` is relative to ‖A‖_F‖r‖. It gets the loosest tolerance at which it passes the peers' test."""
    _, A, b, damp = system
    if damp is None:
        return partial(iskrylov.solve, A, b, objective="positive-definite", rtol=RTOL, rng=0)
    for rtol in _TOLERANCES_OF_LSTSQ:
        call = partial(iskrylov.lstsq, A, b, damp=damp, rtol=rtol, rng=0)
        if relative_residual(system, call().x) <= RTOL:
            break
    return call


def _filled_diagonal(G: Any) -> np.ndarray:
    """With a 1 for each empty row."""
    diagonal = G.diagonal()
    return np.where(diagonal > 0, diagonal, 1)


def lower_triangle_for_cvxopt(G: Any, shift: float = 0.0) -> Any:
    shifted = G + scipy.sparse.diags_array(shift * _filled_diagonal(G))
    lower = scipy.sparse.tril(shifted, format="csc").tocoo()
    rows = cvxopt.matrix(lower.row.astype(np.int64))
    columns = cvxopt.matrix(lower.col.astype(np.int64))
    return cvxopt.spmatrix(cvxopt.matrix(lower.data), rows, columns, G.shape)


def cholmod(G: Any, b: np.ndarray, shift: float = 0.0) -> Timed:
    """The copy into cvxopt's own format is not on the clock, since other wrappers of CHOLMOD need none."""
    lower = lower_triangle_for_cvxopt(G, shift)

    def solve() -> np.ndarray:
        x = cvxopt.matrix(b)
        cvxopt.cholmod.linsolve(lower, x)
        return np.array(x).ravel()

    return timed(solve)


def _preconditioned_cg(preconditioner: Callable[[Any], Any], G: Any, b: np.ndarray) -> Timed:
    def solve() -> np.ndarray:
        return scipy.sparse.linalg.cg(G, b, rtol=RTOL, maxiter=_MOST_ITERATIONS, M=preconditioner(G))[0]

    return timed(solve)


def _jacobi(G: Any) -> Any:
    return scipy.sparse.diags_array(1 / _filled_diagonal(G))


def _on_any_system(solver: DefiniteSolver, system: System) -> Timed:
    _, A, b, damp = system
    if damp is None:
        return solver(A, b)
    began = perf_counter()
    is_wide = A.shape[0] < A.shape[1]
    G = A @ A.T if is_wide else A.T.tocsr() @ A
    if damp:
        G = G + damp**2 * scipy.sparse.eye_array(G.shape[0], format="csr")
    right_hand_side = b if is_wide else b @ A
    seconds_to_form = perf_counter() - began
    y, seconds = solver(G, right_hand_side)
    return Timed(y @ A if is_wide else y, seconds_to_form + seconds)


def _cholmod_on_any_system(system: System) -> Timed:
    may_be_singular = system.damp == 0
    return _on_any_system(partial(cholmod, shift=_SHIFT if may_be_singular else 0.0), system)


def _with_cg(preconditioner: Callable[[Any], Any]) -> Callable[[System], Timed]:
    return partial(_on_any_system, partial(_preconditioned_cg, preconditioner))


PEERS: dict[str, Callable[[System], Timed]] = {
    "CHOLMOD": _cholmod_on_any_system,
    "classical": _with_cg(lambda G: pyamg.ruge_stuben_solver(G).aspreconditioner()),
    "aggregation": _with_cg(lambda G: pyamg.smoothed_aggregation_solver(G).aspreconditioner()),
    "Jacobi CG": _with_cg(_jacobi),
}
