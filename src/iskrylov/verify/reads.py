"""Whether a solver reads more of A than the passes that it reports. Set-up, up to its first yield, is exempt.

Products are counted where Python can see them. For any other reading, compiled or not, entries of A are changed
one at a time behind the solver's back: an x that depends on one has read it.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from itertools import islice
from typing import Any
from unittest import mock

import numpy as np
import scipy.sparse

from iskrylov.api.call import make_call
from iskrylov.core.clock import Stopwatch
from iskrylov.core.linear_system import LinearSystem
from iskrylov.core.loop import Run
from iskrylov.core.method import Start
from iskrylov.core.objective import Goal
from iskrylov.core.step import Step
from iskrylov.errors import NotApplicable
from iskrylov.kernels.pauses import YieldAt
from iskrylov.matrices.convert import as_matrix
from iskrylov.matrices.stored import StoredMatrix
from iskrylov.objectives.nearest import Nearest

_SHAPES = (48, 16), (32, 32)
_SLACK = 2.5
"""One pass may serve two products, with A and with Aᴴ, and a bare x counts as one pass."""
_YIELDS, _LONG_STRIDE, _PROBED_PASSES = 6, 16, 0.35
_SET_UP_PASSES = 10.0
"""Allowed to a solver that makes all its iterations before it yields."""
_PRODUCTS = frozenset({np.dot, np.vdot, np.inner, np.einsum, np.tensordot})
_SPARSE = scipy.sparse.csr_array, scipy.sparse.csc_array, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix


def unreported_reads(start: Start) -> tuple[str | None, int]:
    """The first fault, and the number of systems on which the solver iterated. They are Gaussian, dense and CSR."""
    rng, ran, refusal = np.random.default_rng(0), 0, NotApplicable("it makes no iterations")
    for shape in _SHAPES:
        dense = rng.standard_normal(shape)
        b = dense @ rng.standard_normal(shape[1])
        for A in (dense, scipy.sparse.csr_array(dense)):
            try:
                faults = [_by_counting(start, A, b, 1), _by_changing(start, A, b)]
                with suppress(NotApplicable):  # In long strides it may be done at once.
                    faults.append(_by_counting(start, A, b, _LONG_STRIDE))
            except NotApplicable as error:
                refusal = error
                continue
            ran += 1
            if fault := next(filter(None, faults), None):
                storage = "dense" if A is dense else "CSR"
                return f"on a {storage} Gaussian {shape[0]}×{shape[1]} system, {fault}", ran
    if not ran:
        raise refusal
    return None, ran


def _steps(solver: Start, matrix: StoredMatrix, b: np.ndarray, stride: int) -> Iterator[Step]:
    """With all the passes reported for each, and no check to read A as well."""
    problem = LinearSystem(matrix, b, None, Nearest())
    run = Run(make_call(solver, {}, Nearest(), {}).method, problem, Goal(0.0), 0, Stopwatch())
    run.pacing.yield_at = YieldAt(iterations=stride)
    run.start(problem.x0, _YIELDS * stride)
    passes_before = 0.0
    while step := run.advance(YieldAt(iterations=stride), _YIELDS * stride):
        yield Step(step.x.copy(), run.passes - passes_before, step.iterations)
        passes_before = run.passes
        if step.idle or step.optimal:
            return


def _by_counting(start: Start, A: Any, b: np.ndarray, stride: int) -> str | None:
    matrix = _CountedMatrix(as_matrix(A).in_memory("check").rows, A.shape[1], 1)
    with _sparse_products_counted(matrix):
        seen = [(step, matrix.read / matrix.entries) for step in islice(_steps(start, matrix, b, stride), _YIELDS)]
    if len(seen) > 1:
        reported, read = sum(step.passes for step, _ in seen[1:]), seen[-1][1] - seen[0][1]
    elif seen and seen[0][0].iterations > 1:
        reported, read = seen[0][0].passes, seen[0][1] - _SET_UP_PASSES
    else:
        raise NotApplicable("it makes no iterations")
    if read <= _SLACK * reported:
        return None
    return f"it reported {reported:.3g} passes, while its products read A at least {read:.3g} times"


def _by_changing(start: Start, A: Any, b: np.ndarray) -> str | None:
    """The entries lie along a wrapped diagonal, so that each row and each column has its share of them."""
    m, n = A.shape

    def run(changed: int | None, yields: float) -> tuple[Any, float, int]:
        own = A.copy()
        values = own.data if scipy.sparse.issparse(own) else own.ravel()
        steps = _steps(start, as_matrix(own).in_memory("check"), b, 1)
        next(steps)
        if changed is not None:
            values[changed * n + changed % n] *= -1
        x, reported, count = None, 0.0, 0
        for step in steps:
            x, reported, count = step.x, reported + step.passes, count + 1
            if count >= yields or (changed is None and reported >= _PROBED_PASSES / 2):
                break
        return x, reported, count

    x, reported, count = run(None, 100 * m)
    if x is None or reported > _PROBED_PASSES or not np.array_equal(x, run(None, count)[0]):
        return None
    read = np.mean([not np.array_equal(x, run(i, count)[0]) for i in range(m)])
    if read <= _SLACK * reported:
        return None
    return f"it reported {reported:.3g} passes, while its x depended on {read:.0%} of A"


class _CountedMatrix(StoredMatrix):
    """`read` is the entries that products have taken."""

    read = 0.0
    inside = False

    @cached_property
    def public(self) -> Any:
        plain = super().public
        if self.sparse:
            return plain
        counted = plain.view(_CountedArray)
        counted.owner = self
        return counted

    def counted(self, entries: float, product: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """A product inside another is not counted again."""
        outermost, self.inside = not self.inside, True
        self.read += entries * outermost
        try:
            return product(*arguments, **options)
        finally:
            self.inside = not outermost

    def matvec(self, x: np.ndarray, chosen: np.ndarray | None = None) -> np.ndarray:
        return self.counted(self._share(chosen), super().matvec, x, chosen)

    def rmatvec(self, y: np.ndarray, chosen: np.ndarray | None = None) -> np.ndarray:
        return self.counted(self._share(chosen), super().rmatvec, y, chosen)

    def fused(self, beta: float, b: Any, x: Any, r: Any, d: Any, chosen: Any = None, weights: Any = None) -> None:
        self.counted(self._share(chosen), super().fused, beta, b, x, r, d, chosen, weights)

    def _share(self, chosen: np.ndarray | None) -> float:
        return self.entries * (1.0 if chosen is None else len(chosen) / self.shape[0])


class _CountedArray(np.ndarray):
    """A, or a part, a copy or a transpose of it. Its product with anything else is counted."""

    owner: Any = None

    def __array_finalize__(self, source: Any) -> None:
        self.owner = getattr(source, "owner", None)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        result = self._apply(getattr(ufunc, method), ufunc is np.matmul, inputs, options)
        if ufunc is np.conjugate and isinstance(result, np.ndarray):
            result = result.view(_CountedArray)
            result.__array_finalize__(self)
        return result

    def __array_function__(self, function: Any, kinds: Any, inputs: Any, options: Any) -> Any:
        # Given the types of plain arrays, NumPy's own version runs without coming back here.
        def plainly(*plain: Any, **more: Any) -> Any:
            return np.ndarray.__array_function__(_plain(self), function, (np.ndarray,), plain, more)

        return self._apply(plainly, function in _PRODUCTS, inputs, options)

    def dot(self, other: Any, out: Any = None) -> Any:
        return np.dot(self, other, out)

    def _apply(self, function: Any, is_product: bool, inputs: Any, options: Any) -> Any:
        alone = is_product and self.owner and sum(isinstance(one, _CountedArray) for one in inputs) == 1
        if alone:
            return self.owner.counted(self.size, function, *map(_plain, inputs), **options)
        return function(*map(_plain, inputs), **options)


def _plain(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, _CountedArray) else value


@contextmanager
def _sparse_products_counted(matrix: _CountedMatrix) -> Iterator[None]:
    """SciPy's conversions drop a subclass, so its own classes count, for a matrix made of A's entries."""

    def counting(product: Callable[..., Any]) -> Callable[..., Any]:
        def method(self: Any, other: Any) -> Any:
            of_a = not scipy.sparse.issparse(other) and np.isin(self.data[:2], matrix.values).all()
            return matrix.counted(self.nnz, product, self, other) if of_a else product(self, other)

        return method

    with ExitStack() as stack:
        for kind in _SPARSE:
            for name in ("__matmul__", "__rmatmul__"):
                stack.enter_context(mock.patch.object(kind, name, counting(getattr(kind, name))))
        yield
