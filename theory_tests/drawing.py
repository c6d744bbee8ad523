"""Random small systems, and the decorator that turns a claim about them into a test."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice

import numpy as np
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from iskrylov import reference, testing
from iskrylov.verify.exact import equal, exact, identity
from iskrylov.verify.strategies import matrices, systems_of

MOST_STEPS = 5
"""The digits of a Fraction multiply at every step."""
LEAST_SHARE, MOST_BATCHES = 0.1, 6
"""A regime needs a tenth of a batch: ten cases, in the seeded profile."""
RUN_REGIMES = ("sliding", "deficient", "resampled")
MEMORIES = st.sampled_from([2, 3, 1, 2, 3, 4, 6, math.inf])


def claim(strategy, reaches=(), share=1.0):
    """Check a claim on batches of drawn cases, until enough have reached each of the named regimes, or fail.

    A case brings its own regimes, and the test may return a dict of more. `share` scales the batches.
    """

    def decorate(check):
        def test():
            seen, profile = Counter(), settings()
            size = int(share * profile.max_examples)
            for batch in range(MOST_BATCHES):

                @settings(max_examples=size)
                @given(strategy)
                def examples(case):
                    more = check(case) or {}
                    regimes = case.regimes if isinstance(case, System) else {}
                    seen.update(name for name, reached in {**regimes, **more}.items() if reached)

                (seed(f"{check.__name__} {batch}")(examples) if profile.derandomize else examples)()
                if all(seen[regime] >= LEAST_SHARE * size for regime in reaches):
                    return
            raise AssertionError(f"vacuous: too few cases reach all of {reaches}: {seen}")

        test.__name__, test.__doc__ = check.__name__, check.__doc__
        return test

    return decorate


@dataclass(frozen=True, eq=False, repr=False)
class System(testing.System):
    @property
    def regimes(self):
        return {"deficient": self.rank < min(self.A.shape), "empty row": not self.A.any(axis=1).all()}

    def residual(self, x):
        return self.A @ x - self.b

    def with_sketches(self, sketches, ell):
        return Run(self.A, self.b, self.x0, list(sketches), ell)


@dataclass(frozen=True)
class Run(System):
    sketches: list
    ell: float

    def steps(self, algorithm=reference.algorithm_3, most=MOST_STEPS):
        return list(islice(algorithm(self.A, self.b, self.x0, self.sketches, self.ell), most))

    def iterates(self, algorithm=reference.algorithm_3):
        return [self.x0, *(step.x_next for step in self.steps(algorithm))]

    def oldest(self, k):
        """j_k, worked out here so that the package's is not taken on trust."""
        return 0 if self.ell > k else k - self.ell + 1

    def direction(self, S, x):
        return -self.A.T @ (S @ (S.T @ self.residual(x)))

    @property
    def regimes(self):
        steps = self.steps()
        last_used = max((i for i, S in enumerate(self.sketches) if steps and S is steps[-1].S), default=-1)
        return {
            **super().regimes,
            "sliding": 2 <= self.ell < len(steps),
            "resampled": last_used >= len(steps) > 0,
            "long": len(steps) >= 3,
        }


class ColumnRun(Run):
    """Its sketches have n rows, and its system need not be consistent."""

    regimes = System.regimes


def systems(consistent=True):
    """Mostly the larger ones, so that runs are long enough for a window to slide."""
    sides = st.sampled_from([4, 5, 6, 3, 5, 4, 2, 1])
    return systems_of(st.tuples(sides, sides), consistent).map(lambda s: System(s.A, s.b, s.x0))


def selections(m):
    return st.lists(st.integers(0, m - 1), min_size=1, max_size=3, unique=True).map(lambda rows: identity(m)[:, rows])


def sketches(m):
    return st.one_of(selections(m), st.integers(1, 2).flatmap(lambda q: matrices(m, q)))


@st.composite
def runs(draw, memories=MEMORIES, kinds=sketches, columns=False):
    """A system with any sequence of sketches. Some are repeated, and all the rows come last, so null steps occur."""
    system = draw(systems(consistent=not columns))
    m = system.A.shape[columns]
    drawn = draw(st.lists(st.tuples(kinds(m), st.booleans()), min_size=4, max_size=6))
    sequence = [S.copy() for S, twice in drawn for _ in range(1 + twice)]
    sequence += [identity(m)[:, [i]] for i in range(m)]
    return (ColumnRun if columns else Run)(system.A, system.b, system.x0, sequence, draw(memories))


def identity_runs(memories):
    return st.builds(lambda s, ell: s.with_sketches([identity(len(s.A)) for _ in range(6)], ell), systems(), memories)


@dataclass(frozen=True)
class Space(Run):
    """A short history, and the finite probability space that it was drawn from. E[SSᵀ] is definite."""

    outcomes: list

    def after(self, S):
        """The next iterate if S is drawn now."""
        return replace(self, sketches=[*self.sketches, S]).iterates()[-1]


@st.composite
def spaces(draw, memories=MEMORIES):
    system = draw(systems())
    m, size = len(system.A), draw(st.integers(1, 3))
    omega = [identity(m)[:, start : start + size] for start in range(0, m, size)]
    omega += draw(st.lists(sketches(m), max_size=2))
    weights = [draw(st.integers(1, 4)) for _ in omega]
    history = [S.copy() for S in draw(st.permutations(omega))[: draw(st.sampled_from([3, 2, 3, 1, 0]))]]
    outcomes = [(Fraction(weight, sum(weights)), S) for weight, S in zip(weights, omega, strict=True)]
    return Space(system.A, system.b, system.x0, history, draw(memories), outcomes)


def witness(A, x, sketches, ell):
    """A run from zero on a system with the solution x."""
    A = exact(A)
    return Run(A, A @ exact(x), exact([0] * len(x)), [exact(S) for S in sketches], ell)


def same_iterates(run, others, algorithm=reference.algorithm_3):
    ours = run.iterates(algorithm)[1:]
    theirs = list(islice(others, MOST_STEPS))
    return len(ours) == len(theirs) and all(map(equal, ours, theirs))


def chosen(S):
    """The rows that a selection picks."""
    return np.flatnonzero(S.any(axis=1)).tolist()
