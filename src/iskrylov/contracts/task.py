"""The contract between a solver and the driver.

A solver is a function of a `Task` and its own options. An iterative one yields each iterate, and leaves
stopping, timing and statuses to the driver. A direct one returns x.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from iskrylov.errors import NotApplicable
from iskrylov.kernels.loop import TIME_SLICE, Pace
from iskrylov.matrices.base import Matrix, widened

_UNLIMITED = Pace()


class Outcome(NamedTuple):
    """How a delegated run ended."""

    x: np.ndarray
    status: str
    residual: float
    error: float
    full_rank: bool | None


class Task:
    """The system to solve. It may be the user's scaled by powers of two, which the driver undoes."""

    def __init__(
        self, matrix: Matrix, b: np.ndarray, x0: np.ndarray, rng: Any, tolerance: float, slope: float | None
    ) -> None:
        self.matrix = matrix
        """A, with compiled products whatever its storage."""
        self.b = b
        """Read-only."""
        self.x0 = x0
        """The solver's own copy."""
        self.tolerance = tolerance
        """The residual norm at which the driver will stop."""
        self.slope = slope
        """For least squares, the ‖Aᴴr‖/‖r‖ at which the driver will stop. Otherwise None."""
        self.maxiter = 0
        """The iterations left in the whole run."""
        self.pace = _UNLIMITED
        """When to yield next. The driver sets it before each resumption."""
        self.guarded = True
        """A solver sets it to False to be run as published, with no restart and no fall back on its best iterate."""
        self.finds_inconsistency = False
        """Set by a solver that reaches least-squares solutions, and so needs no referee."""
        self.method: str | None = None
        self.options: dict[str, Any] = {}
        self.stages: list[str] = []
        """With `method` and `options`, what the solver chose for itself. They go into the result."""
        self.robust = False
        """The solver's trait of that name, which it may also set here: for one of its options, say."""
        self.own_tolerance = True
        """False if the caller named no tolerance. A solver may lower `tolerance` and `slope` when it is called, to be
        stopped later; the status still goes by the caller's."""
        self.damped = False
        """Whether the last n rows are the damping of `lstsq`. A then has full rank, and b does not lie in its range."""
        self.sides: np.ndarray | None = None
        """Where b is one of several columns: it and those still to come. Keep what they share in `matrix.kept`."""
        self.full_rank: bool | None = None
        """Set by a solver that has found out whether A's nonzero columns are independent."""
        self.delegate: Callable[..., Generator[Step, None, Outcome]]
        """Run another solver on a related system, under a driver of its own. See docs/toolkit.md."""
        self._rng = rng
        # The driver's ledger.
        self.charged, self.strided, self.iteration_passes = 0.0, False, math.inf

    @property
    def A(self) -> Any:
        """A read-only NumPy array or SciPy CSR array, or a LinearOperator if the entries are not in memory."""
        return self.matrix.public

    @property
    def rng(self) -> np.random.Generator:
        """The only source of randomness to use."""
        # Seeding costs as much as a small direct solve, so it waits until it is needed.
        if not isinstance(self._rng, np.random.Generator):
            self._rng = np.random.default_rng(self._rng)
        return self._rng

    @property
    def stride(self) -> int:
        """How many iterations the solver may make before its next yield. Read it again after each."""
        self.strided = True
        m, n = self.matrix.shape
        passes = min(self.pace.rows / m, TIME_SLICE / (self.matrix.entries + m + n))
        return int(max(1, min(math.ceil(passes / self.iteration_passes), self.pace.iterations)))

    def residual(self, x: np.ndarray) -> np.ndarray:
        """b − Ax, as a new array. Unless x = 0 this makes a pass, which the driver counts."""
        if not x.any():
            return self.b.copy()
        self.charged += 1
        return self.b - self.matrix.matvec(x)

    def foresee(self, X: np.ndarray) -> None:
        """Name the x that is about to be offered for each of `sides`, so that one product can check them all."""
        assert self.sides is not None
        A, least_squares = self.matrix.in_memory("foresee").public, self.slope is not None
        R = self.sides.T - (A @ widened(X)).T
        pairs = [(X.T, R), (0 * X.T, widened(self.sides.T))][: 1 + least_squares]
        known = self.matrix.kept["residuals"] = {}
        for xs, rs in pairs:
            gradients = (rs.conj() @ A).conj() if least_squares else [None] * len(rs)
            for k, (x, r, gradient) in enumerate(zip(xs, rs, gradients, strict=True)):
                known[len(rs) - k, (x + 0).tobytes()] = r, gradient

    def require_square(self, who: str) -> None:
        """Skip unless m = n."""
        m, n = self.matrix.shape
        if m != n:
            raise NotApplicable(f"{who} needs a square matrix, and A is {m}×{n}")


@dataclass(slots=True)
class Step:
    """An iterate with its cost, and whatever else the solver knows. A bare x means one iteration, of one pass."""

    x: np.ndarray
    passes: float = 1.0
    """Rows read since the last yield, ÷ m."""
    iterations: int = 1
    estimate: float = math.nan
    """Of the quantity that the driver compares with the tolerance, which for `solve` is ‖b − Ax‖."""
    removed: float = math.nan
    """The squared error removed since the last yield."""
    lowest: np.ndarray | None = None
    lowest_estimate: float = math.inf
    """With `lowest`, the most promising iterate passed between yields."""
    idle: bool = False
    """The solver sees nothing left to do, and asks for a check."""
    optimal: bool = False
    """x is a least-squares solution, to rounding."""
    provisional: bool = False
    """x is work in progress: whatever its residual, it is not the answer."""
    error: float = math.nan
    """An estimate of ‖x − x*‖ that no hidden direction can spoil, as from a factorization."""


Steps = Iterator[Step]
