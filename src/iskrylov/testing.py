"""Tools to test a claim about your own method exactly. It needs Hypothesis: the `testing` extra.

docs/testing.md shows their use.
"""

from iskrylov.verify.expectation import expected_error, iterates, outcomes
from iskrylov.verify.system import System

try:
    from iskrylov.verify.strategies import systems
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("iskrylov.testing needs Hypothesis: pip install 'iskrylov[testing]'") from error

__all__ = ["System", "expected_error", "iterates", "outcomes", "systems"]
