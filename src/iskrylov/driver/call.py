"""One call of `solve` or `lstsq` on one right-hand side, from its checked arguments to its `Result`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from iskrylov.core.limits import Budget
from iskrylov.core.linear_objective import LinearObjective
from iskrylov.core.objective import Goal, Objective
from iskrylov.core.result import Result, Status
from iskrylov.core.scaled_problem import ScaledProblem, UnscaledProblem, shifted
from iskrylov.core.task import Progress
from iskrylov.driver.run import Callback, Run, Start
from iskrylov.errors import flag, real_number, whole_number
from iskrylov.matrices.base import Matrix
from iskrylov.measuring.lengths import by_lengths
from iskrylov.measuring.recorder import Recorder
from iskrylov.measuring.search import by_strides
from iskrylov.solving.delegation import new_task, trait
from iskrylov.solving.error_estimate import LazyEstimate
from iskrylov.solving.preconditioning import preconditioned
from iskrylov.stopping.error_rule import ErrorRule, Errors
from iskrylov.stopping.residual_rule import ResidualRule


@dataclass
class Experiment:
    """What a study asks of one run beyond the arguments of `solve`, and what it gets back."""

    budget: Budget | None = None
    plain_tests: bool = False
    """Whether `rtol` means just the plain tests, for every method."""
    keeps_last: bool = False
    """The true x is not a solution, so the iterate nearest to it is no answer that the solver could have given."""
    iterates: dict[int, np.ndarray] | None = None
    """If given, it receives x at each point of the history."""
    cpu_share: float | None = None
    """Receives the processor time over the wall time, if it starts as 1."""


@dataclass
class Call:
    """Everything but A, b and x₀. Most fields are the arguments of the same names."""

    start: Start
    name: str
    options: dict[str, Any]
    objective: Objective
    experiment: Experiment
    earlier_solves: int = 0
    rtol: float | None = None
    atol: float = 0.0
    maxiter: int | None = None
    callback: Callback | None = None
    rng: Any = None
    history: bool = False
    rse: float | None = None
    threads: int | None = None
    verify: bool = True
    left: Any = None
    right: Any = None
    data: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function, not {self.callback!r}")
        if self.callback is not None and trait(self.start, "opaque"):
            raise TypeError(
                "this method, like SciPy's, does not show its iterates, so it takes no callback; lsqr-compiled does"
            )
        if not (self.rng is None or (type(self.rng) is int and self.rng >= 0)):
            try:
                np.random.default_rng(self.rng)
            except (TypeError, ValueError) as error:
                raise type(error)(
                    f"rng must be a non-negative seed or a numpy.random.Generator, not {self.rng!r}"
                ) from error
        self.rtol = None if self.rtol is None else real_number("rtol", self.rtol)
        self.rse = None if self.rse is None else real_number("rse", self.rse)
        self.maxiter = None if self.maxiter is None else whole_number("maxiter", self.maxiter, 0)
        self.threads = None if self.threads is None else whole_number("threads", self.threads)
        self.atol, self.history = real_number("atol", self.atol), flag("history", self.history)
        self.verify = flag("verify", self.verify)
        self.is_linear = isinstance(self.objective, LinearObjective)
        """Whether the objective is measured by b − Ax, so that b is a vector or has one in each column."""

    def problem(self, matrix: Matrix, b: Any, x0: Any) -> ScaledProblem:
        """What it is to solve."""
        if self.is_linear:
            problem = ScaledProblem(matrix, b, x0, self.objective, trait(self.start, "any_units"))
        else:
            problem = UnscaledProblem(matrix, b, x0, self.objective)
        problem.data = self.data or {}
        return problem

    def solve(
        self,
        A: Any,
        problem: ScaledProblem,
        x_true: Any,
        began: float,
        right_hand_sides: np.ndarray | None = None,
        checked: Any = (),
    ) -> tuple[Result, Progress]:
        """Make a task and a stopping rule, and run the solver. `right_hand_sides` are b and the columns after it."""
        if self.rse is not None and x_true is None:
            raise ValueError("rse needs x_true, the solution to measure the error from")
        experiment, start, budget = self.experiment, self.start, self.experiment.budget
        opaque, open_ended = trait(start, "opaque"), self.maxiter is None and not budget
        # Another program's code may not stop at the tolerance, or may have its own idea of it.
        searched = self.rse is not None or (opaque and (budget or trait(start, "runs_in")))
        sampled = not self.verify and self.rse is None
        seed = np.random.default_rng(self.rng) if searched or sampled else self.rng
        rtol = (1e-8 if problem.dtype.char in "dD" else 1e-5) if self.rtol is None else self.rtol
        tolerances = (rtol, self.atol) if self.rse is None else (0.0, 0.0)
        strict = problem.any_units and not experiment.plain_tests
        goal = Goal(*problem.tolerances(*tolerances), strict, seed if sampled else None, checked)
        own_tolerance = self.rtol is not None or bool(self.atol) or self.rse is not None
        solves = self.earlier_solves + (1 if right_hand_sides is None else right_hand_sides.shape[1])
        errors = None if x_true is None else Errors(problem, x_true)
        recorder = Recorder(problem, errors, self.rse is None, experiment.iterates) if self.history else None
        if self.left is not None or self.right is not None:
            start, solves = partial(preconditioned, start, self.left, self.right), 1
        fields: dict[str, Any] = {
            "maxiter": self.maxiter,
            "budget": budget,
            "recorder": recorder,
            "callback": self.callback,
        }
        fields |= {"cpu_share": experiment.cpu_share, "seconds": perf_counter() - began}
        first_state = seed.bit_generator.state if searched else None

        def new_run(**changes: Any) -> Run:
            if first_state:
                seed.bit_generator.state = first_state
            task, progress = new_task(start, problem, goal, seed, own_tolerance, right_hand_sides, solves)
            if errors and self.rse is not None:
                rule: Any = ErrorRule(problem, progress, errors, self.rse, open_ended, experiment.keeps_last)
            else:
                rule = ResidualRule(problem, goal, open_ended, progress)
            return Run(start, task, problem, progress, rule, **fields | changes)

        if not searched:
            run = new_run().finish()
        else:
            run = (
                by_lengths(new_run)
                if opaque
                else by_strides(new_run, trait(start, "monotone") and not problem.plateaus)
            )
        experiment.cpu_share = math.nan if trait(start, "runs_in") else run.cpu_share
        return self._result(A, run, recorder, sampled and problem.matrix.storage == "disk"), run.progress

    def _result(self, A: Any, run: Run, recorder: Recorder | None, sampled: bool) -> Result:
        problem, progress, ending, tally = run.problem, run.progress, run.ending, run.tally
        x, name, message = problem.users_x(ending.x), progress.method or self.name, ending.reason
        if problem.x_shift and not np.allclose(
            shifted(x, problem.x_shift), ending.x, 0, problem.eps * abs(ending.x).max()
        ):
            raise ValueError(f"the solution is outside the range of {problem.dtype}: rescale A or b")
        if sampled:
            message += " (the residual is an estimate from a sample of the rows)"
        if run.start is not self.start and ending.status is Status.STAGNATED:
            message += ". A singular preconditioner would explain that"
        history = recorder.history(tally.iterations) if recorder else None
        error: Any = shifted(ending.error, -problem.x_shift)
        if math.isnan(error) and self.is_linear:
            # Under a right preconditioner, no one of many solutions is promised in the usual norm.
            x0 = problem.users_x0 if self.right is None or run.task.damped else x
            error = LazyEstimate(A, problem, x0, ending, tally.passes)
        if trait(self.start, "runs_in"):  # Nothing is known of what it read.
            tally = tally._replace(passes=math.nan)
            history = history and replace(history, passes=history.passes * math.nan)
        return Result(
            x=x,
            status=ending.status,
            message=message,
            **tally._asdict(),
            residual_norm=problem.users_residual(x, ending.residual),
            residual_sampled=sampled,
            error_estimate=error,
            method=name,
            options={**self.options, **progress.options},
            stages=(*(progress.stages or [name]), "the consistency check (LSQR)")
            if ending.from_lsqr
            else tuple(progress.stages),
            from_lsqr=ending.from_lsqr,
            history=history,
        )
