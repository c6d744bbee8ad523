"""The compiled solvers keep the same invariants, on every sketch in the registry."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pytest
import scipy.sparse
from hypothesis import strategies as st

import iskrylov
from iskrylov import reference, registry
from iskrylov.family.sketch import explicit
from iskrylov.lookup import make_sketch
from iskrylov.matrices.convert import as_matrix
from iskrylov.matrices.layout import Layout
from iskrylov.problems.spectral import synthetic
from iskrylov.reference.extensions import sweep
from theory_tests.drawing import claim

KAPPA = 4
ALGORITHMS = {
    "rim-as-direct": reference.algorithm_1,
    "rim-as": reference.algorithm_2,
    "is-krylov": reference.algorithm_3,
}
STEPS = 12
WORST_CONDITION = np.finfo(float).eps ** -0.5
"""Past this a step has lost half its digits, whoever computes it, and the comparison ends."""


@dataclass
class Floating:
    shape: tuple
    memory: float
    block_size: int
    method: str
    sparse: bool
    seed: int

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        m, n, self.rank = self.shape
        core = synthetic(rng, m=m, n=n, rank=self.rank, kappa=KAPPA).A
        # Many empty columns send a sparse matrix down the route that lists a direction's nonzeros.
        self.A = np.hstack([core, np.zeros((m, 400 * (self.seed % 2)))])
        self.x0 = rng.standard_normal(self.A.shape[1])
        if self.seed % 3 != 0:
            self.x0[:] = 0
        self.b = self.A @ rng.standard_normal(self.A.shape[1])
        self.solution = self.x0 + np.linalg.pinv(self.A, 1e-10) @ (self.b - self.A @ self.x0)

    def sketch(self, name):
        sized = "block_size" in registry.parameters(registry.sketches.get(name))[0]
        return make_sketch(name, self.block_size if sized else None)

    def iterates(self, sketch, memory=None):
        """Up to the first with an error of 1e-4, before rounding has a say in which draws are null."""
        xs, A = [self.x0], scipy.sparse.csr_array(self.A) if self.sparse else self.A
        goal = {"x_true": self.solution, "rse": 1e-8, "maxiter": STEPS, "callback": xs.append, "rng": self.seed}
        iskrylov.solve(A, self.b, self.x0, method=self.method, sketch=sketch, memory=memory or self.memory, **goal)
        return xs

    def resolved(self, xs):
        """Up to a step so short, by chance, that a Gram matrix with it would be too ill-conditioned."""
        size = np.linalg.norm(self.solution) + np.linalg.norm(self.x0)
        short = np.linalg.norm(np.diff(xs, axis=0), axis=1) < size / WORST_CONDITION**0.5
        return xs[: 2 + np.argmax(short)] if short.any() else xs

    def tolerance(self, xs):
        """For lengths. A step of length s is placed to εκ²‖x‖²/s, and Gram matrices square the ratio ‖x‖/s."""
        size = np.linalg.norm(self.solution) + np.linalg.norm(self.x0)
        shortest = np.linalg.norm(np.diff(xs, axis=0), axis=1).min()
        return min(STEPS * len(self.b) * np.finfo(float).eps * KAPPA**2 * size * (size / shortest) ** 2, 1e-5 * size)

    def regimes(self, xs):
        return {"sliding": 2 <= self.memory < len(xs) - 1, "deficient": self.rank < min(self.shape[:2])}


def cases(sparse):
    return st.builds(
        Floating,
        st.sampled_from([(14, 9, 9), (9, 14, 9), (11, 11, 11), (13, 10, 7), (8, 12, 6)]),
        st.sampled_from([3, 2, 1, 5, math.inf]),
        st.sampled_from([2, 3, 1, 5]),
        st.sampled_from(list(ALGORITHMS)),
        st.just(sparse),
        st.integers(0, 10**6),
    )


def on_every_sketch(check):
    """One test for each registered sketch and each storage, each with its own count of regimes."""

    @pytest.mark.parametrize("sparse", [False, True], ids=["dense", "csr"])
    @pytest.mark.parametrize("name", registry.sketches.names())
    def test(name, sparse):
        claim(cases(sparse), reaches=["sliding", "deficient"], share=0.5)(lambda case: check(case, case.sketch(name)))()

    test.__name__ = check.__name__
    return test


@on_every_sketch
def test_compiled_steps_are_projections_onto_the_window(case, sketch):
    xs = case.resolved(case.iterates(sketch))
    steps, tolerance = np.diff(xs, axis=0), case.tolerance(xs)
    units = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    row_space = np.linalg.pinv(case.A, 1e-10) @ case.A
    for k, step in enumerate(steps):
        window = units[int(max(0, k - case.memory + 1)) : k + 1]
        assert np.abs(window @ (xs[k + 1] - case.solution)).max() <= tolerance, "the error is orthogonal to the window"
        assert np.abs(window[:-1] @ step).max(initial=0) <= tolerance, "so is the step"
        assert np.linalg.norm(step - row_space @ step) <= tolerance
    return case.regimes(xs)


@on_every_sketch
def test_compiled_solvers_end_within_rank_steps_at_full_memory(case, sketch):
    xs = case.iterates(sketch, memory=math.inf)
    if len(case.resolved(xs)) < len(xs):
        return None
    assert len(xs) - 1 <= case.rank
    assert np.linalg.norm(xs[-1] - case.solution) <= 1e-4 * np.linalg.norm(case.x0 - case.solution)
    return case.regimes(xs)


def chosen_from_state(sketch, rng, A, b, x):
    state = iskrylov.State(as_matrix(A.astype(float)), b.astype(float), x.astype(float), rng)
    return reference.algorithms._sketch(A, b, x, explicit(sketch.choose(state), len(b)))


def same_draws(case, sketch):
    rng = np.random.default_rng(case.seed)
    if isinstance(sketch, iskrylov.AdaptiveSketch):
        return (partial(chosen_from_state, sketch, rng) for _ in range(1000))
    if registry.name_of(sketch) == "Sweep" and not sketch.symmetric:
        plan = Layout(sketch.plan(as_matrix(case.A)), as_matrix(case.A), rng)
        blocks = len(plan.sampler.bounds) - 1
        return (sweep(plan.block(t % blocks)) for t in range(1000))
    if registry.name_of(sketch) == "CountSketch":
        sketch = make_sketch("uniform", sketch.block_size)
    return (explicit(S, len(case.b)) for S in islice(sketch.draws(case.A, rng), 1000))


def without_rounding(case, S):
    """In floating point a null step has γ near ε², where the reference asks for exactly 0."""

    def rule(A, b, x):
        gamma, d = reference.algorithms._sketch(A, b, x, S)
        return (gamma, d) if np.linalg.norm(d) > 1e-11 * np.linalg.norm(case.solution) else (0, d)

    return rule


@on_every_sketch
def test_compiled_solvers_agree_with_the_reference_on_the_same_sketches(case, sketch):
    xs = case.resolved(case.iterates(sketch))
    draws = (without_rounding(case, S) for S in same_draws(case, sketch))
    # In double precision the plain Algorithm 1 loses more digits than the compiled one, which projects twice.
    A, b, x0 = (array.astype(np.longdouble) for array in (case.A, case.b, case.x0))
    steps = ALGORITHMS[case.method](A, b, x0, draws, case.memory)
    for k, step in enumerate(islice(steps, len(xs) - 1), 1):
        # This is ‖d‖²/‖p‖², which is large where d lies almost in the window.
        if step.d @ step.d * abs(step.s_last) / step.gamma > WORST_CONDITION:
            return case.regimes(xs[:k])
        assert np.linalg.norm(xs[k] - step.x_next) <= case.tolerance(xs)
    assert k == len(xs) - 1
    return case.regimes(xs)
