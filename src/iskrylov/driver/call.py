"""One call of `solve` or `lstsq` on one right-hand side, from its checked arguments to its `Result`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from iskrylov.contracts.task import Task
from iskrylov.driver.delegation import new_task
from iskrylov.driver.error_judge import ErrorJudge, Errors
from iskrylov.driver.estimate import error_estimate
from iskrylov.driver.experiment import Experiment
from iskrylov.driver.judge import Verdict
from iskrylov.driver.loop import Callback, Driver
from iskrylov.driver.recorder import Recorder
from iskrylov.driver.residual_judge import ResidualJudge
from iskrylov.driver.result import Result, Status
from iskrylov.driver.search import Search
from iskrylov.driver.system import System, shifted
from iskrylov.errors import flag, real_number, whole_number

CAVEAT = ", but x may be far from the solution, since "


class Literally(float):
    """An `rtol` that means just the plain tests, for every method. It is how a study states its goal."""


@dataclass(slots=True)
class Call:
    """Everything but the system. The fields are the arguments of the same names."""

    solver: Callable[..., Any]
    name: str
    options: dict[str, Any]
    has_x_true: bool
    least_squares: bool
    rtol: float | None
    atol: float
    maxiter: int | None
    callback: Callback | None
    rng: Any
    history: bool
    rse: float | None
    threads: int | None
    verify: bool
    damped: bool = False
    experiment: Experiment | None = None

    def __post_init__(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function, not {self.callback!r}")
        if self.callback is not None and self._trait("opaque"):
            raise TypeError(
                "this method, like SciPy's, does not show its iterates, so it takes no callback; lsqr-compiled does"
            )
        if self.rse is not None:
            real_number("rse", self.rse)
            if not self.has_x_true:
                raise ValueError("rse needs x_true, the solution to measure the error from")
        if self.rtol is not None:
            real_number("rtol", self.rtol)
        if not (
            self.rng is None or isinstance(self.rng, np.random.Generator) or (type(self.rng) is int and self.rng >= 0)
        ):
            try:
                np.random.default_rng(self.rng)
            except (TypeError, ValueError) as error:
                raise type(error)(
                    f"rng must be a non-negative seed or a numpy.random.Generator, not {self.rng!r}"
                ) from error
        self.atol, self.history, self.verify = (
            real_number("atol", self.atol),
            flag("history", self.history),
            flag("verify", self.verify),
        )
        self.maxiter = None if self.maxiter is None else whole_number("maxiter", self.maxiter, 0)
        self.threads = None if self.threads is None else whole_number("threads", self.threads)

    def run(self, A: Any, b: Any, x0: Any, x_true: Any, sides: np.ndarray | None = None) -> Result:
        """`sides` are b and the columns that will follow it."""
        began = perf_counter()
        system = System(A, b, x0, self.threads, self._trait("any_units"))
        rtol = (1e-8 if system.dtype.char in "dD" else 1e-5) if self.rtol is None else float(self.rtol)
        task = new_task(system, self.rng, *((rtol, self.atol) if self.rse is None else (0.0, 0.0)), self.least_squares)
        task.own_tolerance = self.rtol is not None or bool(self.atol) or self.rse is not None
        task.robust, task.damped = flag("a solver's robust", self._trait("robust")), self.damped
        task.sides = None if system.b_shift or system.x_shift else sides
        errors = None if x_true is None else Errors(system.scaled_solution(x_true), system.x0)
        experiment, start = self.experiment, partial(self.solver, **self.options)
        iterates, budgeted = (experiment.iterates, experiment.budgeted) if experiment else (None, False)
        recorder = Recorder(system, errors, self.rse is None, iterates) if self.history else None
        open_ended, opaque = self.maxiter is None and not budgeted, self._trait("opaque")
        if errors is None or self.rse is None:
            strict = self._trait("any_units") and not isinstance(self.rtol, Literally)
            new_judge: Any = partial(ResidualJudge, system, task, self.verify, open_ended, strict)
        else:
            keeps_last = bool(experiment and experiment.keeps_last)
            new_judge = partial(ErrorJudge, system, task, errors, self.rse, open_ended, keeps_last)
        if self.rse is None and not (opaque and budgeted):
            judge = new_judge()
            driver = Driver(system, task, judge, recorder, perf_counter() - began, experiment)
            verdict = driver.run(start, self.maxiter, self.callback)
            unsure = verdict.status is Status.CONVERGED and not (strict or system.even)
            if unsure and (found := judge.check.shortfall(verdict.x)).cause:
                verdict.reason += (
                    f"{CAVEAT}{found.cause}: a scaled test, which auto heeds, is met only to {found.level:.0e}"
                )
        else:
            search = Search(system, task, start, new_judge, recorder, perf_counter() - began, experiment)
            if opaque:
                verdict, driver = search.by_lengths(self.maxiter)
            else:
                verdict, driver = search.by_strides(self.maxiter, self.callback, self._trait("monotone"))
        if experiment:
            experiment.cpu_share = driver.cpu_share
        return self._result(system, task, driver, verdict, recorder)

    def _trait(self, name: str) -> bool:
        return getattr(self.solver, name, False)

    def _result(
        self, system: System, task: Task, driver: Driver, verdict: Verdict, recorder: Recorder | None
    ) -> Result:
        x, name, tally = system.users_x(verdict.x), task.method or self.name, driver.tally
        if system.x_shift and not np.allclose(
            shifted(x, system.x_shift), verdict.x, 0, system.eps * abs(verdict.x).max()
        ):
            raise ValueError(f"the solution is outside the range of {system.dtype}: rescale A or b")
        sampled = not self.verify and self.rse is None and system.matrix.storage == "disk"
        return Result(
            x=x,
            status=verdict.status,
            message=verdict.reason + (" (the residual is an estimate from a sample of the rows)" if sampled else ""),
            iterations=tally.iterations,
            passes=tally.passes,
            seconds=tally.seconds,
            residual_norm=shifted(verdict.residual, -system.b_shift),
            residual_sampled=sampled,
            error_estimate=error_estimate(system, verdict, tally.passes),  # type: ignore[arg-type]
            method=name,
            options={**self.options, **task.options},
            stages=(*(task.stages or [name]), "the referee (LSQR)") if verdict.refereed else tuple(task.stages),
            refereed=verdict.refereed,
            history=recorder.history(tally.iterations) if recorder else None,
        )
