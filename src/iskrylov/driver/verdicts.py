"""The ways in which a run that stops on its residual can end, in words."""

from dataclasses import replace

from iskrylov.contracts.task import Task
from iskrylov.driver.checks import Check
from iskrylov.driver.judge import Verdict
from iskrylov.driver.result import Status
from iskrylov.driver.system import System

SETTLED = "the method has settled on this x, which does not meet the tolerance, as is usual if b is noisy or wrong"
_ROUNDING = "the residual is at the level of rounding, so the tolerance cannot be met"
_STUCK = "the method makes no more progress; try another method or sketch, or lstsq if b is noisy"


def converged(task: Task, check: Check) -> Verdict:
    """For a check that has passed."""
    first_test = check.residual <= task.tolerance
    reason = "the residual meets the tolerance" if first_test else "x is a least-squares solution, to the tolerance"
    return Verdict(Status.CONVERGED, reason, check.x, check.residual)


def inconsistent(system: System, task: Task, least: Check) -> Verdict:
    """For the check of a least-squares solution."""
    if least.met:
        return converged(task, least)
    share = f"{least.residual / system.b_norm:.1e}" if system.b_norm else "0"
    reason = (
        f"Ax = b has no solution, and x is a least-squares one, with a residual of {share} of ‖b‖. "
        "Ask for that with iskrylov.lstsq, or --least-squares on the command line"
    )
    return Verdict(Status.INCONSISTENT, reason, least.x, least.residual)


def refereed(verdict: Verdict) -> Verdict:
    """The same, for an x that the method did not find."""
    reason = f"{verdict.reason}. This x is not the method's own: it came from the referee, which is LSQR"
    return replace(verdict, reason=reason, refereed=True)


def stagnated(check: Check, reason: str | None = None) -> Verdict:
    """For the iterate that a run gives up with."""
    reason = reason or (_ROUNDING if check.near(check.floor) else _STUCK)
    return Verdict(Status.STAGNATED, reason, check.x, check.residual)
