"""Randomized and Krylov solvers for Ax = b, with a harness that compares them fairly.

The names below are the public interface. Each is imported on first use, so that a program which
only solves never loads the harness.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from iskrylov.api import lstsq, solve
    from iskrylov.contracts.problem import Problem
    from iskrylov.contracts.rule import row_rule
    from iskrylov.contracts.sketch import AdaptiveSketch, Sketch
    from iskrylov.contracts.state import State
    from iskrylov.contracts.task import Step, Task
    from iskrylov.driver.result import History, Result, Status
    from iskrylov.errors import NotApplicable
    from iskrylov.harness.report.figures import figures
    from iskrylov.harness.results import open_results
    from iskrylov.harness.runner import run_study
    from iskrylov.rate import convergence_rate
    from iskrylov.registry import register

_HOMES = {
    "AdaptiveSketch": "contracts.sketch",
    "State": "contracts.state",
    "row_rule": "contracts.rule",
    "History": "driver.result",
    "NotApplicable": "errors",
    "Problem": "contracts.problem",
    "Result": "driver.result",
    "Sketch": "contracts.sketch",
    "Status": "driver.result",
    "Step": "contracts.task",
    "Task": "contracts.task",
    "convergence_rate": "rate",
    "figures": "harness.report.figures",
    "lstsq": "api",
    "open_results": "harness.results",
    "register": "registry",
    "run_study": "harness.runner",
    "solve": "api",
}

__all__ = [
    "AdaptiveSketch",
    "History",
    "NotApplicable",
    "Problem",
    "Result",
    "Sketch",
    "State",
    "Status",
    "Step",
    "Task",
    "convergence_rate",
    "figures",
    "lstsq",
    "open_results",
    "register",
    "row_rule",
    "run_study",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'iskrylov' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"iskrylov.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
