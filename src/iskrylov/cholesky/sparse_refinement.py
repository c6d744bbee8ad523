"""From an approximate inverse of the Gram matrix to the nearest least-squares solution, at any rank.

M is the Gram matrix G with a small shift, so M⁻¹ magnifies whatever lies in G's null space. Each direction below is
therefore arranged to give it only vectors from G's range, or to remove the harm afterwards.
"""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from iskrylov import Step, Task
from iskrylov.cholesky.refinement import Correcting, Refinement, Round
from iskrylov.cholesky.sparse_gram import SparseGram
from iskrylov.toolkit import FLAT, Steps, norm, notes

Product = Callable[[np.ndarray], np.ndarray]

_FEW_STEPS = 8
_MOST_STEPS = 3000
_MOST_KEPT, _KEPT_ENTRIES = 150, 3e7
"""The directions that are kept orthogonal: up to this many, in up to this much room."""
_NEARLY = 300.0
"""Where the rank is deficient, the rounding in b cannot be removed, and a step is slow within this factor of it."""
_LEAST_NEW = 1e-3
"""A direction with less than this share outside the others would be mostly null vector."""
_SLOW = 0.5
"""A step that leaves more than this share of the residual suggests that it cannot all be removed."""


class _Fit(NamedTuple):
    x: np.ndarray
    exact: bool
    """The residual is at rounding."""
    settled: bool
    """It is at its least, to rounding."""
    stalled: bool = False
    """Neither it nor the gradient has halved in a full set of directions, as where singular values run down to zero."""


class SparseRefinement(Refinement):
    """Each round corrects x as far as it can, and asks for a check.

    Unless it `must_answer`, it gives no answer where a small singular value could be hiding in the residual.
    """

    most_rounds = 4

    def __init__(self, task: Task, gram: SparseGram, must_answer: bool = True) -> None:
        self._task = task
        self._gram = gram
        self._must_answer = must_answer
        self._rows2, self._columns2 = task.matrix.squared_norms()
        self._with_a = _Side(task, gram, task.x0, task.matrix.matvec, task.matrix.rmatvec, self._columns2)
        self._is_least_squares = False

    def steps(self) -> Steps:
        gram = self._gram
        has_enough_rows = np.count_nonzero(self._columns2) <= np.count_nonzero(self._rows2)
        if gram.definite and not gram.null and has_enough_rows:
            yield notes.FullRank(True)
        x0 = self._task.x0
        yield from self.refine(x0.astype(np.result_type(x0, float)))

    def correct(self, x: np.ndarray) -> Correcting:
        task = self._task
        matrix = task.matrix
        gram = self._gram
        side = self._with_a
        if x.any():
            yield notes.Work(passes=1)
            r = matrix.residual(task.b, x)
        else:
            r = task.b.astype(x.dtype)
        rounding = matrix.eps * math.hypot(norm(task.b), norm(np.sqrt(self._columns2) * x)) / 2
        side.shown = x
        # Beside a null space, what is left of r may be rounding in b, which no number of steps removes.
        side.enough = 0.0 if gram.definite else task.tolerance / 2
        fit = yield from (side.wide(r, rounding) if gram.wide else side.tall(r, rounding))

        is_beyond_doubt = gram.definite or (fit.exact and fit.settled)
        if not (is_beyond_doubt or self._must_answer or (yield from side.is_faithful())):
            return None
        change = fit.x if gram.definite else (yield from self._in_row_space(fit, x))
        if change is None:
            return None
        self._is_least_squares = fit.settled and not fit.exact
        return Round(x, x + change, norm(change), norm(r), passes=0.0, is_last=fit.stalled)

    def report(self, latest: Round, count: int, has_settled: bool) -> Steps:
        gram = self._gram
        error = gram.error(latest.x, latest.residual if self._is_least_squares else 0.0, refined=True)
        is_optimal = self._is_least_squares and (gram.definite or count > 0)
        yield Step(latest.x, passes=0.0, iterations=0, idle=True, optimal=is_optimal, error=error)

    def _in_row_space(self, fit: _Fit, shown: np.ndarray) -> Generator[Step, None, np.ndarray | None]:
        """The shortest change with the same product as this one; or None if that cannot be found."""
        matrix = self._task.matrix
        if self._gram.wide:
            if fit.exact:
                return fit.x
            again = yield from self._with_a.wide(matrix.matvec(fit.x), 0.0)
            return again.x
        with_adjoint = _Side(self._task, self._gram, shown, matrix.rmatvec, matrix.matvec, self._rows2)
        projection = yield from with_adjoint.wide(fit.x, 0.0)
        if projection.exact:
            return fit.x
        return matrix.rmatvec(projection.x) if projection.settled else None


class _Side:
    """Least squares with A, or with Aᴴ. `norms2` are those of its columns, and x is `shown` while the work goes on."""

    def __init__(
        self, task: Task, gram: SparseGram, shown: np.ndarray, there: Product, back: Product, norms2: np.ndarray
    ) -> None:
        self._gram, self.shown, self._there, self._back = gram, shown, there, back
        self._matrix = task.matrix.in_memory("sparse-cholesky")
        self.enough = 0.0
        """A residual that will do, once progress is slow."""
        self._roots = np.sqrt(norms2)
        self._units = np.divide(1, self._roots, np.zeros(len(norms2)), where=norms2 > 0)

    def is_faithful(self) -> Generator[Step, None, bool]:
        faithful, passes = self._gram.is_faithful(self._matrix)
        yield Step(self.shown, passes, 0, provisional=True)
        return faithful

    def wide(self, r: np.ndarray, floor: float) -> Generator[Step, None, _Fit]:
        """Where G is on the side of the residual. The second direction is blind to the part that cannot be removed."""
        inverse, there, back = self._gram.inverse, self._there, self._back

        def direction(r: np.ndarray, slow: bool) -> tuple[np.ndarray, float]:
            return (back(inverse(inverse(there(back(r))))), 3) if slow else (back(inverse(r)), 1)

        return self._minimised(r, floor, direction)

    def tall(self, r: np.ndarray, floor: float) -> Generator[Step, None, _Fit]:
        """Where G is on the side of the unknowns. Going through G again removes the rounding that M⁻¹ magnified."""
        inverse, there, back = self._gram.inverse, self._there, self._back

        def direction(r: np.ndarray, slow: bool) -> tuple[np.ndarray, float]:
            p = inverse(back(r))
            return (inverse(back(there(p))), 3) if slow else (p, 1)

        return self._minimised(r, floor, direction)

    def _minimised(
        self, r: np.ndarray, floor: float, direction: Callable[[np.ndarray, bool], tuple[np.ndarray, float]]
    ) -> Generator[Step, None, _Fit]:
        """Generalized conjugate residuals: ‖r‖ is least over all the directions kept, however inexact each is."""
        x, size, passes = np.zeros(len(self._roots), r.dtype), norm(r), 0.0
        eps, first, stuck = self._matrix.eps, size, 0
        # In single precision the null space has singular values of its own, which one plain step would invert.
        slow = self._matrix.dtype.char in "fF" and not self._gram.definite
        kept: list[tuple[np.ndarray, np.ndarray]] = []
        room = min(_MOST_KEPT, max(8, _KEPT_ENTRIES / (len(x) + len(r))))
        marked, marked_at = (math.inf, math.inf), 0
        for count in range(_MOST_STEPS):
            rounding = max(floor, eps * math.hypot(first, norm(self._roots * x)))
            if size <= (max(_NEARLY * rounding, self.enough * (stuck > _FEW_STEPS)) if stuck else rounding):
                return _Fit(x, True, size <= 4 * rounding)
            if stuck:
                passes += 1
                if (gradient := norm(self._units * self._back(r))) <= FLAT * eps * math.sqrt(len(x)) * size:
                    return _Fit(x, False, True)
                if size < 0.5 * marked[0] or gradient < 0.5 * marked[1]:
                    marked, marked_at = (size, min(gradient, marked[1])), count
                elif count > marked_at + _MOST_KEPT:
                    return _Fit(x, False, False, True)
            # Only a null space calls for the second direction, which is far weaker on small singular values.
            p, made = direction(r, blind := slow and self._gram.is_faithful(self._matrix)[0])
            q = self._there(p)
            whole, pull = norm(q), np.vdot(q, r)
            for earlier_p, earlier_q in kept:
                p -= np.vdot(earlier_q, q) * earlier_p
            # A new product, since subtracting the old ones would leave rounding that is outside the range.
            q = self._there(p) if kept else q
            # r is orthogonal to the earlier ones, so the pull is unchanged until rounding has spoilt that.
            spoilt = abs(np.vdot(q, r) - pull) > 0.1 * abs(pull)
            if spoilt or not (length := norm(q)) > (_LEAST_NEW if blind else _LEAST_NEW**3) * whole:
                if not kept:
                    break
                kept.clear()
                continue
            p, q = p / length, q / length
            along = np.vdot(q, r)
            x, r, kept = x + along * p, r - along * q, [*kept, (p, q)] if len(kept) < room else []
            size, before = norm(r), size
            stuck = stuck + 1 if size > _SLOW * before else 0
            slow = (slow or bool(stuck)) and not self._gram.definite
            yield Step(self.shown, passes + made + 1 + (len(kept) > 1), provisional=True)
            passes = 0.0
        return _Fit(x, False, False)
