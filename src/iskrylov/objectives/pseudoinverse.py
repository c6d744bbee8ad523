"""A†b, for a study to measure errors from. It is never taken on a solver's word."""

import contextlib
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

import iskrylov
from iskrylov import NotApplicable, Problem
from iskrylov.toolkit import DampedMatrix, LinearObjective, Matrix, as_matrix, norm

_MOST_SVD_FLOPS = 3e10
_MOST_SVD_ENTRIES = 1e8
_RECOVERED = 1e-3
"""A random vector whose error is below this, in all, has no part in the null space: the odds are 1 in 1000 even for
one direction, and it is tried twice."""
_ACCURACY = 1e-8
"""The relative error allowed in a computed solution."""
_NEAR_ROUNDING = 1e3
_TIGHTEST_RTOL = 1e-15
_RTOL_OF_A_CORRECTION = 1e-6

# No time limit covers these solves, so they are held to some seconds.
_ITERATIONS_PER_RANK = 100
_LEAST_ITERATIONS = 2000
_MOST_ENTRIES_READ = 3e9


class _Svd(NamedTuple):
    """Without its zero singular values."""

    U: np.ndarray
    sigma: np.ndarray
    V: np.ndarray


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
        _, inverse = self._known
        b = np.asarray(problem.b)
        x0 = problem.x0
        if x0 is None or not x0.any():
            return self._from_zero(inverse, b, problem.x)
        planted_change = None if problem.x is None else problem.x - x0
        return x0 + self._from_zero(inverse, b - inverse.A @ x0, planted_change)

    def _from_zero(self, inverse: "Pseudoinverse", b: np.ndarray, planted: np.ndarray | None) -> np.ndarray:
        return inverse.damped(b, self.damp) if self.damp else inverse.solution(b, planted)


class Pseudoinverse:
    """A†b for one matrix."""

    def __init__(self, matrix: Matrix, row_space: np.ndarray | None) -> None:
        self._matrix = matrix
        self._row_space = row_space
        self._refusal: NotApplicable | None = None

    def solution(self, b: np.ndarray, planted: np.ndarray | None) -> np.ndarray:
        """`planted` is the x that made b, if b is just Ax. Where no solution can be had, the trial is skipped."""
        n = self._matrix.shape[1]
        if planted is not None and (self._row_space is not None or self._svd is not None):
            basis = self._svd.V if self._row_space is None else self._row_space  # type: ignore[union-attr]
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
        A = self.A
        b = b.astype(np.result_type(b, float))
        x = self._by_auto(partial(iskrylov.lstsq, damp=damp), A, b)
        # The gradient over λ² bounds the error. Failing that, the stack is checked as any other matrix is.
        gradient = ((b - A @ x).conj() @ A).conj() - damp * damp * x
        if norm(gradient) <= _ACCURACY * damp * damp * norm(x):
            return x
        stack = Pseudoinverse(DampedMatrix(self._matrix, damp).explicit(), None)
        return stack.solution(np.concatenate([b, np.zeros_like(x)]), None)

    @cached_property
    def A(self) -> Any:
        """In double precision, which can take a copy."""
        A = self._matrix.public
        return A.astype(np.result_type(A.dtype, float), copy=False) if self._matrix.storage == "memory" else A

    @cached_property
    def _svd(self) -> _Svd | None:
        """Where it is affordable, and its rank can be trusted."""
        matrix = self._matrix
        m, n = matrix.shape
        if m * n * min(m, n) > _MOST_SVD_FLOPS or m * n > _MOST_SVD_ENTRIES:
            return None
        dense = matrix.dense().astype(np.result_type(matrix.dtype, float))
        if not as_matrix(dense).balance.well_scaled:
            return None
        U, sigma, Vh = np.linalg.svd(dense, full_matrices=False)
        rank = np.count_nonzero(sigma > sigma[0] * max(max(m, n) * np.finfo(float).eps, 4 * matrix.eps))
        return _Svd(U[:, :rank], sigma[:rank], Vh[:rank].conj().T)

    @cached_property
    def _has_full_column_rank(self) -> bool:
        """Whatever finds a random x again from Ax has shown it."""
        m, n = self._matrix.shape
        units = self._matrix.balance.unit_columns
        if m < n or not units.all():
            return False
        rng = np.random.default_rng(0)
        probes = [rng.standard_normal(n) * units for _ in range(2)]
        for solve in self._ways_to_solve():
            if all(norm((solve(self.A @ x) - x) / units) < _RECOVERED for x in probes):
                return True
        return False

    def _ways_to_solve(self) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
        m, n = self._matrix.shape
        if self._matrix.sparse and m == n:
            from scipy.sparse.linalg import splu

            with contextlib.suppress(RuntimeError, MemoryError):
                yield splu(self.A.tocsc()).solve
        yield partial(self._by_auto, iskrylov.solve, self.A)

    def _checked(self, b: np.ndarray) -> np.ndarray:
        """`auto`'s x, if plain products then confirm that it is least-squares, settled and the shortest."""
        A = self.A
        x = self._by_auto(iskrylov.lstsq, A, b)
        gradient = self._gradient_over_rounding(b, x)
        if gradient > 1:
            # Given no tolerance, `auto` refines for as long as that helps, which can be further than for a tiny one.
            refined = self._by_auto(iskrylov.lstsq, A, b, rtol=None)
            refined_gradient = self._gradient_over_rounding(b, refined)
            if refined_gradient < gradient:
                x = refined
                gradient = refined_gradient
        if gradient > _NEAR_ROUNDING:
            raise NotApplicable("no solver brought Aᴴr down to rounding")

        correction = self._by_auto(iskrylov.lstsq, A, b - A @ x, _RTOL_OF_A_CORRECTION)
        doubt = norm(correction) / (norm(x) or 1)
        if doubt > _ACCURACY:
            raise NotApplicable(f"rounding leaves it uncertain by {doubt:.0e} of its size")

        if not self._has_full_column_rank:
            adjoint = A.conj().T if self._matrix.storage == "memory" else A.H
            in_row_space = adjoint @ self._by_auto(iskrylov.lstsq, adjoint, x)
            if norm(x - in_row_space) > _ACCURACY * norm(x):
                raise NotApplicable("the solution found could not be shown to be the shortest")
        return x

    def _gradient_over_rounding(self, b: np.ndarray, x: np.ndarray) -> float:
        """‖Aᴴr‖ with A's columns at unit length, over the size of its rounding errors."""
        matrix = self._matrix
        r = b - self.A @ x
        column_norms = np.sqrt(matrix.squared_norms()[1])
        rounding = np.finfo(float).eps * (norm(b) + norm(column_norms * x)) * np.sqrt(len(x))
        return float(norm(matrix.balance.unit_columns * (r.conj() @ self.A)) / (rounding or 1))

    def _by_auto(self, function: Any, A: Any, b: np.ndarray, rtol: float | None = _TIGHTEST_RTOL) -> np.ndarray:
        affordable = max(_LEAST_ITERATIONS, int(_MOST_ENTRIES_READ / self._matrix.entries))
        maxiter = min(_ITERATIONS_PER_RANK * min(A.shape), affordable)
        return function(A, b, rtol=rtol, rng=0, maxiter=maxiter).x
