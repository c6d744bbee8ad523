"""The true rates of a rule on one matrix. Floats make a guess, and exact arithmetic proves that it is enclosed."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse

from iskrylov.errors import require_memory
from iskrylov.lookup import make_sketch
from iskrylov.verify.exact import exact, identity, is_positive_definite, pinv
from iskrylov.verify.moments import MomentMap
from iskrylov.verify.projections import independent_projections
from iskrylov.verify.system import System

Enclosure = tuple[Fraction, Fraction]
Steps = list[tuple[Fraction, np.ndarray]]
"""Each projector T after its chance."""

_GRID = Fraction(1, 10**13)
"""A guess is rounded outwards to a multiple of this, which is some hundreds of times its own rounding."""
_WIDTH_OVER_GAP = Fraction(1, 10**6)
"""Where the rate of a step is near to 1, its enclosure is narrowed to this share of the difference."""
_DRAWS_WATCHED = 1000
_BYTES_PER_ENTRY_OF_THE_MAP = 40


@dataclass(frozen=True)
class Rates:
    """Factors for the expected squared error. Each is a pair of Fractions, with the true rate between them.

    Attributes:
        step: The worst contraction in one step, over every start.
        asymptotic: The limit of the k-th root of the contraction in k steps, from the worst start.
    """

    step: Enclosure
    asymptotic: Enclosure


def exact_rate(sketch: Any, A: Any, *, rng: Any = 0) -> Rates:
    """The rates of a sketch on any consistent system with this real A, at a memory of 1.

    The draws must be independent, must ignore the iterate, and must each be an exact projection, as a single row is.
    Otherwise it raises NotApplicable, with the reason. `rng` fixes what a sketch draws once, such as a partition.

    Returns:
        The enclosures `step` and `asymptotic`.
    """
    system = _homogeneous_system(A)
    n = len(system.x0)
    require_memory(_BYTES_PER_ENTRY_OF_THE_MAP * n**4, f"the map of the second moments of {n} unknowns")
    projections = independent_projections(make_sketch(sketch), system, rng, _DRAWS_WATCHED)

    # The error stays in the row space, so each T is made zero on the null space, where it would have the eigenvalue 1.
    onto_row_space = pinv(system.A) @ system.A
    steps = [(chance, onto_row_space - P) for chance, P, _ in projections]
    step = _rate_of_one_step(steps)
    return Rates(step, _asymptotic_rate(steps, step))


def _homogeneous_system(A: Any) -> System:
    A = A.toarray() if scipy.sparse.issparse(A) else np.asarray(A)
    if A.ndim != 2 or not A.size:
        raise ValueError(f"A must be a matrix with some entries, and has the shape {A.shape}")
    if A.dtype.kind == "c":
        raise TypeError("A must be real")
    if A.dtype.kind == "f" and not np.isfinite(A).all():
        raise ValueError("A has an entry that is not finite")
    m, n = A.shape
    system = System(exact(A), np.zeros(m), np.zeros(n))
    if not system.A.any():
        raise ValueError("A is zero, so every x is a solution and there is no rate")
    return system


def _rate_of_one_step(steps: Steps) -> Enclosure:
    """The largest eigenvalue of E[TᵀT] = E[T]. It is below ρ exactly if ρI − E[T] is positive definite."""
    mean = np.sum([chance * T for chance, T in steps], axis=0)

    def is_above(rho: Fraction) -> bool:
        return is_positive_definite(rho * identity(len(mean)) - mean)

    if not mean.any():
        return Fraction(0), Fraction(0)
    guess = Fraction(np.linalg.eigvalsh(mean.astype(float))[-1])
    low = _rounded_down(guess - _GRID)
    high = _rounded_up(guess + _GRID)
    if is_above(low):
        low = Fraction(0)
    if not is_above(high):
        high = Fraction(1)
        if not is_above(high):  # No draw sees some direction of the row space.
            return high, high

    while high - low > _WIDTH_OVER_GAP * (1 - high):
        middle = (low + high) / 2
        if is_above(middle):
            high = middle
        else:
            low = middle
    return low, high


def _asymptotic_rate(steps: Steps, step: Enclosure) -> Enclosure:
    """The spectral radius of the map L(X) = E[TXT].

    L is self-adjoint, so any Rayleigh quotient is a lower bound. L also keeps matrices semidefinite, so ρ is an upper
    bound if X and ρX − L(X) are both definite for some X. The solution of ρX − L(X) = I is such an X.
    """
    n = len(steps[0][1])
    exact_map = MomentMap(steps)
    in_floats = [(float(chance), T.astype(float)) for chance, T in steps]
    eigenvalues, eigenvectors = np.linalg.eigh(sum(chance * np.kron(T, T) for chance, T in in_floats))
    identity_in_eigenvectors = np.eye(n).ravel() @ eigenvectors

    def candidate(rho: Fraction) -> np.ndarray:
        X = (eigenvectors @ (identity_in_eigenvectors / (float(rho) - eigenvalues))).reshape(n, n)
        return exact(X + X.T)

    # The mean error contracts by the rate of one step, and its square can fall no faster than the mean square.
    least = step[0] ** 2
    most = step[1]
    guess = Fraction(eigenvalues[-1])
    X = candidate(guess + _GRID)  # It is nearly the leading eigenvector.
    rayleigh_quotient = (X * exact_map.applied(X)).sum() / (X * X).sum()
    low = max(least, _rounded_down(rayleigh_quotient))

    margin = _GRID
    while guess + margin + _GRID < most:
        rho = _rounded_up(guess + margin)
        X = candidate(rho)
        if is_positive_definite(X) and is_positive_definite(rho * X - exact_map.applied(X)):
            return low, rho
        margin *= 10
    return low, most


def _rounded_down(rate: Fraction) -> Fraction:
    return max(Fraction(0), math.floor(rate / _GRID) * _GRID)


def _rounded_up(rate: Fraction) -> Fraction:
    return min(Fraction(1), math.ceil(rate / _GRID) * _GRID)
