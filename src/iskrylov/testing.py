"""Tools to test, refute or prove a claim about your own method. They need the `testing` extra.

docs/testing.md shows their use.
"""

from iskrylov.verify.expectation import expected_error, iterates, outcomes
from iskrylov.verify.formal import formal_matrices, formal_scalars, formal_vectors
from iskrylov.verify.rates import exact_rate
from iskrylov.verify.system import System
from iskrylov.verify.worst_case import worst_case

try:
    from iskrylov.verify.strategies import systems
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("iskrylov.testing needs Hypothesis: pip install 'iskrylov[testing]'") from error

__all__ = [
    "System",
    "exact_rate",
    "expected_error",
    "formal_matrices",
    "formal_scalars",
    "formal_vectors",
    "iterates",
    "outcomes",
    "systems",
    "worst_case",
]
