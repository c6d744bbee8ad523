"""The ways in which a run that stops on its residual can end, in words."""

from dataclasses import replace

from iskrylov.driver.checks import Check
from iskrylov.driver.judge import Verdict
from iskrylov.driver.result import Status
from iskrylov.driver.system import System

SETTLED = "the method has settled on this x, which does not meet the tolerance, as is usual if b is noisy or wrong"
_ROUNDING = "the residual is at the level of rounding, so the tolerance cannot be met"
BADLY_SCALED = "the method makes no more progress on rows or columns that differ so widely in size; auto scales them"
COARSE = (
    "the LinearOperator has only about {:.0f} digits, and the residual is at that level, so the tolerance cannot be met"
)
_STUCK = "the method makes no more progress; try another method or sketch, or lstsq if b is noisy"


def converged(check: Check, tolerance: float) -> Verdict:
    """For a check that is enough."""
    first_test = check.residual <= tolerance
    reason = "the residual meets the tolerance" if first_test else "x is a least-squares solution, to the tolerance"
    return Verdict(Status.CONVERGED, reason, check.x, check.residual, check.error)


def inconsistent(system: System, least: Check, tolerance: float) -> Verdict:
    """For the check of a least-squares solution."""
    if least.enough:
        return converged(least, tolerance)
    share = f"{least.residual / system.b_norm:.1e}" if system.b_norm else "0"
    reason = (
        f"Ax = b has no solution, and x is a least-squares one, with a residual of {share} of ‖b‖. "
        "Ask for that with iskrylov.lstsq, or --least-squares on the command line"
    )
    return Verdict(Status.INCONSISTENT, reason, least.x, least.residual, least.error)


def refereed(verdict: Verdict) -> Verdict:
    """The same, for an x that the method did not find."""
    reason = f"{verdict.reason}. This x is not the method's own: it came from the referee, which is LSQR"
    return replace(verdict, reason=reason, refereed=True)


def stagnated(check: Check, reason: str | None = None) -> Verdict:
    """For the iterate that a run gives up with."""
    reason = reason or check.cause or (_ROUNDING if check.near(check.floor) else _STUCK)
    return Verdict(Status.STAGNATED, reason, check.x, check.residual, check.error)
