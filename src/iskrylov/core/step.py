"""What a solver yields."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np


@dataclass(slots=True)
class Step:
    """An iterate, with the work done since the last. A solver may yield a bare x for one iteration of one pass.

    Args:
        x: The iterate. The solver may go on to change it in place.
        passes: The rows read since the last yield, divided by m.
        iterations: The iterations made since the last yield.
        estimate: The solver's own estimate of what is compared with the tolerance, which for `solve` is ‖b − Ax‖.
        removed: The squared error removed since the last yield.
        lowest: The most promising iterate passed between yields, whose estimate was `lowest_estimate`.
        idle: The solver sees nothing left to do, and asks for a check.
        optimal: x is a least-squares solution, to rounding.
        provisional: x is work in progress, and is not the answer whatever its residual.
        error: An estimate of ‖x − x*‖ that no hidden direction can spoil, as from a factorization.
        values: The solver's own diagnostics at this step, such as {"gain": 0.3}. A history or a study keeps them.

    >>> iskrylov.solve([[2.0]], [4.0], method=lambda task: iskrylov.Step(task.b / 2, iterations=3)).iterations
    3
    """

    x: np.ndarray
    passes: float = 1.0
    iterations: int = 1
    estimate: float = math.nan
    removed: float = math.nan
    lowest: np.ndarray | None = None
    lowest_estimate: float = math.inf
    idle: bool = False
    optimal: bool = False
    provisional: bool = False
    error: float = math.nan
    values: Mapping[str, float] | None = None


@dataclass(slots=True)
class Remark:
    """A step with no iterate, in which a solver says something of its run.

    Args:
        passes: Passes that no step counts.
        stage, method, options: What the solver has chosen, for the result.
        full_rank: Whether the nonzero columns are independent.
        guarded: False asks to be run as published, with no restart and no consistency check.
        robust: The trait of that name, where it depends on the options.
        aim: A relative tolerance below the caller's, so as to be stopped later.
        later_columns: The answer for each right-hand side still to come, so that one product checks them all.
        failure: Why the solver cannot go on. If it then ends, this is the message.
        off_clock: Seconds that were not the method's, such as those of starting another program.
    """

    passes: float = 0.0
    stage: str | None = None
    method: str | None = None
    options: dict[str, Any] | None = None
    full_rank: bool | None = None
    guarded: bool | None = None
    robust: bool | None = None
    aim: float | None = None
    later_columns: list[Step] | None = None
    failure: str | None = None
    off_clock: float = 0.0

    def then(self, steps: "Steps") -> "Steps":
        """For a solver to return, so that this is heard even if x₀ is a solution and no step is taken."""
        return Opened([self], steps)


class Opened(chain[Step | Remark]):
    """Steps whose first is a remark, which can be read without starting the solver."""


Steps = Iterator[Step | Remark]
