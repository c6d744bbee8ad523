"""The second moment X = E[eeᵀ] under independent linear steps e ← Te, which follows the linear map X ← E[TXTᵀ].

Reference: Agaskar, Wang and Lu, "Randomized Kaczmarz algorithms: exact MSE analysis and optimal sampling
probabilities" (2014).
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from iskrylov.verify.exact import exact, identity
from iskrylov.verify.projections import Projection
from iskrylov.verify.system import System


class MomentMap:
    """X ← E[TXTᵀ], for matrices T of Fractions, each given after its chance.

    It works in whole numbers over one denominator, since reducing each Fraction would take most of the time.
    """

    def __init__(self, steps: Sequence[tuple[Fraction, np.ndarray]]) -> None:
        self._matrices = []
        weights = []
        for chance, T in steps:
            numerators, denominator = _over_one_denominator(T)
            self._matrices.append(numerators)
            weights.append(chance / denominator**2)
        self._weights, self._denominator = _over_one_denominator(np.array(weights))

    def applied(self, X: np.ndarray, times: int = 1) -> np.ndarray:
        numerators, denominator = _over_one_denominator(X)
        for _ in range(times):
            terms = zip(self._weights, self._matrices, strict=True)
            numerators = np.sum([weight * (T @ numerators @ T.T) for weight, T in terms], axis=0)
        return exact(numerators) / (denominator * self._denominator**times)


def error_after(steps: int, projections: Sequence[Projection], system: System) -> Fraction:
    """E‖xᵏ − x*‖². The error is given a last entry of 1, which makes a step linear even if it has a shift."""
    n = len(system.x0)
    linear_steps = []
    for chance, P, shift in projections:
        T = identity(n + 1)
        T[:n, :n] -= P
        T[:n, n] = shift
        linear_steps.append((chance, T))
    error = np.append(system.x0 - system.solution, exact([1]))
    moment = MomentMap(linear_steps).applied(np.outer(error, error), steps)
    return moment[:n, :n].trace()


def _over_one_denominator(fractions: np.ndarray) -> tuple[np.ndarray, int]:
    denominator = math.lcm(*(entry.denominator for entry in fractions.flat))
    return np.vectorize(int, otypes=[object])(fractions * denominator), denominator
