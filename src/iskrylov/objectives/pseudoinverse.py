"""A†b, for a study to measure errors from. It is never taken on a solver's word."""

import contextlib
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

import iskrylov
from iskrylov import NotApplicable, Problem
from iskrylov.toolkit import DampedMatrix, LinearObjective, Matrix, as_matrix, norm

_SVD_FLOPS, _SVD_ENTRIES = 3e10, 1e8
_RECOVERED = 1e-3
"""A random vector whose error is below this, in all, has no part in the null space: the odds are 1 in 1000 even for
one direction, and it is tried twice."""
_ACCURACY = 1e-8
"""The relative error allowed in a computed solution."""
_NEAR_ROUNDING = 1e3
_PASSES_PER_RANK, _LEAST_ITERATIONS, _MOST_WORK = 100, 2000, 3e9
"""No time limit covers these solves, so they are held to some seconds, in entries read."""


class NearestMinimiser(LinearObjective):
    """An objective whose x* is the minimiser of ‖b − Ax‖² + damp²‖x − x₀‖² that is nearest to x₀."""

    damp = 0.0
    _known: tuple[Any, "Pseudoinverse"] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves out what is known of A, which can be an SVD."""
        return {name: value for name, value in vars(self).items() if name != "_known"}

    def solution(self, problem: Problem) -> np.ndarray:
        """`problem.x` is given only if b is just Ax. What is learned of A is kept for the next trial."""
        if self._known is None or self._known[0] is not problem.A:
            self._known = problem.A, Pseudoinverse(as_matrix(problem.A), problem.row_space)
        inverse, b, planted, x0 = self._known[1], np.asarray(problem.b), problem.x, problem.x0
        if x0 is None or not x0.any():
            return inverse.damped(b, self.damp) if self.damp else inverse.solution(b, planted)
        r, planted = b - inverse.A @ x0, None if planted is None else planted - x0
        return x0 + (inverse.damped(r, self.damp) if self.damp else inverse.solution(r, planted))


class Pseudoinverse:
    """A†b for one matrix."""

    def __init__(self, matrix: Matrix, row_space: np.ndarray | None) -> None:
        self._matrix, self._row_space = matrix, row_space
        self._refusal: NotApplicable | None = None

    def solution(self, b: np.ndarray, planted: np.ndarray | None) -> np.ndarray:
        """`planted` is the x that made b, if b is just Ax. Where no solution can be had, the trial is skipped."""
        n = self._matrix.shape[1]
        if planted is not None and (self._row_space is not None or self._svd is not None):
            basis = self._svd[2] if self._row_space is None else self._row_space  # type: ignore[index]
            return planted if basis.shape[1] == n else basis @ (basis.conj().T @ planted)
        if self._svd is not None:
            U, sigma, V = self._svd
            return V @ (U.conj().T @ b / sigma)
        if planted is not None and self._has_full_column_rank:
            return planted
        if self._refusal is None:
            try:
                return self._checked(b.astype(np.result_type(b, float)) if planted is None else self.A @ planted)
            except NotApplicable as error:
                self._refusal = NotApplicable(f"there is no solution to measure errors from: {error}")
        raise self._refusal

    def damped(self, b: np.ndarray, damp: float) -> np.ndarray:
        """The ridge solution."""
        if self._svd is not None:
            U, sigma, V = self._svd
            return V @ (U.conj().T @ b / (sigma + damp * (damp / sigma)))
        A, b = self.A, b.astype(np.result_type(b, float))
        x = self._best(partial(iskrylov.lstsq, damp=damp), A, b)
        # The gradient over λ² bounds the error. Failing that, the stack is checked as any other matrix is.
        if norm(((b - A @ x).conj() @ A).conj() - damp * damp * x) <= _ACCURACY * damp * damp * norm(x):
            return x
        return Pseudoinverse(DampedMatrix(self._matrix, damp).explicit(), None).solution(np.r_[b, 0 * x], None)

    @cached_property
    def A(self) -> Any:
        """In double precision, which can take a copy."""
        A = self._matrix.public
        return A.astype(np.result_type(A.dtype, float), copy=False) if self._matrix.storage == "memory" else A

    @cached_property
    def _svd(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Where it is affordable, and its rank can be trusted."""
        matrix, (m, n) = self._matrix, self._matrix.shape
        if m * n * min(m, n) > _SVD_FLOPS or m * n > _SVD_ENTRIES:
            return None
        dense = matrix.dense().astype(np.result_type(matrix.dtype, float))
        if not as_matrix(dense).balance.well_scaled:
            return None
        U, sigma, Vh = np.linalg.svd(dense, full_matrices=False)
        rank = np.count_nonzero(sigma > sigma[0] * max(max(m, n) * np.finfo(float).eps, 4 * matrix.eps))
        return U[:, :rank], sigma[:rank], Vh[:rank].conj().T

    @cached_property
    def _has_full_column_rank(self) -> bool:
        """Whatever finds a random x again from Ax has shown it."""
        (m, n), rng, units = self._matrix.shape, np.random.default_rng(0), self._matrix.balance.unit_columns
        if m < n or not units.all():
            return False
        probes = [rng.standard_normal(n) * units for _ in range(2)]
        return any(all(norm((route(self.A @ x) - x) / units) < _RECOVERED for x in probes) for route in self._routes())

    def _routes(self) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
        if self._matrix.sparse and self._matrix.shape[0] == self._matrix.shape[1]:
            from scipy.sparse.linalg import splu

            with contextlib.suppress(RuntimeError, MemoryError):
                yield splu(self.A.tocsc()).solve
        yield lambda b: self._best(iskrylov.solve, self.A, b)

    def _checked(self, b: np.ndarray) -> np.ndarray:
        """`auto`'s x, if plain products then confirm that it is least-squares, settled and the shortest."""
        A, matrix = self.A, self._matrix
        x = self._best(iskrylov.lstsq, A, b)
        if (gradient := self._gradient_over_rounding(b, x)) > 1:
            # Given no tolerance, `auto` refines for as long as that helps, which can be further than for a tiny one.
            refined = self._best(iskrylov.lstsq, A, b, None)
            if (refined_gradient := self._gradient_over_rounding(b, refined)) < gradient:
                x, gradient = refined, refined_gradient
        if gradient > _NEAR_ROUNDING:
            raise NotApplicable("no solver brought Aᴴr down to rounding")
        if (doubt := norm(self._best(iskrylov.lstsq, A, b - A @ x, 1e-6)) / (norm(x) or 1)) > _ACCURACY:
            raise NotApplicable(f"rounding leaves it uncertain by {doubt:.0e} of its size")
        if not self._has_full_column_rank:
            adjoint = A.H if matrix.storage != "memory" else A.conj().T
            if norm(x - adjoint @ self._best(iskrylov.lstsq, adjoint, x)) > _ACCURACY * norm(x):
                raise NotApplicable("the solution found could not be shown to be the shortest")
        return x

    def _gradient_over_rounding(self, b: np.ndarray, x: np.ndarray) -> float:
        """‖Aᴴr‖ with A's columns at unit length, over the size of its rounding errors."""
        matrix, r = self._matrix, b - self.A @ x
        rounding = np.finfo(float).eps * (norm(b) + norm(np.sqrt(matrix.squared_norms()[1]) * x)) * np.sqrt(len(x))
        return float(norm(matrix.balance.unit_columns * (r.conj() @ self.A)) / (rounding or 1))

    def _best(self, call: Any, A: Any, b: np.ndarray, rtol: float | None = 1e-15) -> np.ndarray:
        maxiter = min(_PASSES_PER_RANK * min(A.shape), max(_LEAST_ITERATIONS, int(_MOST_WORK / self._matrix.entries)))
        return call(A, b, rtol=rtol, rng=0, maxiter=maxiter).x
