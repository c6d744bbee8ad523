"""`prepare`: many solves with one A."""

import inspect
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from iskrylov import api
from iskrylov.core.result import Result
from iskrylov.matrices.convert import as_matrix
from iskrylov.matrices.labels import labels_of
from iskrylov.matrices.stored import StoredMatrix

_ARGUMENTS = {*inspect.signature(api.solve).parameters, *inspect.signature(api.lstsq).parameters}


def prepare(A: Any, method: api.Method = "auto", **options: Any) -> "Prepared":
    """Get ready for many solves with A, which share its scalings and factors.

    An array or a sparse matrix is copied, so results are for A as it is now. A LinearOperator or a file cannot be,
    so results are for it as it is at each solve.

    Args:
        A, method: As for `solve`.
        **options: The method's own, and defaults for any other keyword of `solve` and `lstsq`.

    Returns:
        An object with the methods `solve(b, x0, …)` and `lstsq(b, x0, …)`, which several threads may call at once.

    >>> ready = iskrylov.prepare([[2, 0], [0, 4]])
    >>> ready.solve([2, 8]).x, ready.lstsq([4, 4]).x
    (array([1., 2.]), array([2., 1.]))
    """
    api.resolve_solver(method, {name: value for name, value in options.items() if name not in _ARGUMENTS})
    return Prepared(A, {"method": method, **options})


class Prepared:
    """What `prepare` returns."""

    def __init__(self, A: Any, defaults: dict[str, Any]) -> None:
        self._defaults, self._lock, self._source = defaults, threading.Lock(), None
        self._labels = labels_of(A)
        self._take(A)

    def solve(self, b: Any, x0: Any = None, **arguments: Any) -> Result:
        """As `iskrylov.solve`."""
        return self._run(api.solve, api.Nearest(), b, x0, self._defaults | arguments)

    def lstsq(self, b: Any, x0: Any = None, **arguments: Any) -> Result:
        """As `iskrylov.lstsq`."""
        return self._run(api.lstsq, api.LeastSquares(), b, x0, self._defaults | arguments)

    def _take(self, A: Any) -> None:
        matrix = as_matrix(A, threads=self._defaults.get("threads"))
        self._A = matrix.copy() if isinstance(matrix, StoredMatrix) else matrix if matrix.storage == "operator" else A
        self._solves: dict[Any, int] = {}
        if matrix.storage == "operator":
            self._source, self._image = A, self._probe()

    def _probe(self) -> np.ndarray:
        return self._A.matvec(np.cos(np.arange(self._A.shape[1]) ** 2 + 1.0).astype(self._A.dtype))

    def _run(self, function: Callable[..., Any], usual: Any, b: Any, x0: Any, arguments: dict[str, Any]) -> Result:
        with self._lock:
            if self._source is not None and not np.array_equal(self._probe(), self._image):
                self._take(self._source)
            # Each damping makes another matrix, and only the latest is kept.
            damp = repr(arguments.get("damp") or 0)
            earlier, A = self._solves.get(damp, 0), self._A
            self._solves = (self._solves if damp == "0" else {"0": self._solves.get("0", 0)}) | {damp: earlier + 1}
        bound = inspect.signature(function).bind(A, b, x0, **arguments)
        bound.apply_defaults()
        return api.run_method(**bound.arguments, usual=usual, labels=self._labels, earlier_solves=earlier)
