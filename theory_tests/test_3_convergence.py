"""Section 3.1: the convergence theorem and the remarks on it."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import strategies as st

import iskrylov
from iskrylov.verify.exact import equal, exact, identity, norm2, pinv, project, rank
from iskrylov.verify.strategies import matrices
from theory_tests.bounds import EIGENVALUE_ERROR
from theory_tests.drawing import claim, identity_runs, runs, spaces, systems, witness


def sigma_min2(space):
    """σ²min(H^½A), the one irrational number in the theorem. The rank is exact."""
    sketched = [(float(p), (S.T @ space.A).astype(float)) for p, S in space.outcomes]
    mean = sum(p * B.T @ B / np.linalg.norm(B, 2) ** 2 for p, B in sketched if B.any())
    return np.linalg.eigvalsh(mean)[-space.rank]


def q_factor(run, xs, omega, ell):
    """q_k at the last of the iterates xs, or None at a solution."""
    window = [x - xs[-1] for x in (xs if ell > len(xs) else xs[-ell:])]
    directions = [run.direction(S, xs[-1]) for S in omega]
    shares_in_window = [norm2(project(d, window)) / norm2(d) for d in directions if d.any()]
    return min((1 / (1 - share) for share in shares_in_window), default=None)


def expected_ratio(space):
    """E‖x^{k+1} − x*‖² / ‖x^k − x*‖², where a null draw leaves x as it is. Drawing again can only do better."""
    return sum(p * space.error2(space.after(S)) for p, S in space.outcomes) / space.error2(space.iterates()[-1])


@claim(spaces(), reaches=["deficient", "q above one", "null outcome", "far start"])
def test_convergence_theorem(space):
    xs, omega = space.iterates(), [S for _, S in space.outcomes]
    q = q_factor(space, xs, omega, space.ell)
    if q is None:
        assert equal(xs[-1], space.solution)
        return None
    assert sigma_min2(space) > EIGENVALUE_ERROR
    assert expected_ratio(space) <= 1 - q * (sigma_min2(space) - EIGENVALUE_ERROR)
    return {
        "q above one": q > 1,
        "null outcome": any(not space.direction(S, xs[-1]).any() for S in omega),
        "far start": not equal(space.solution, pinv(space.A) @ space.b),
    }


def test_last_display_of_the_proof_as_printed_is_not_an_equality():
    run = witness([[1, 0], [0, 2]], [1, 1], [identity(2)], 1)
    q, spectral_norm2 = 1, 4
    printed = run.error2(run.x0) - q * norm2(run.residual(run.x0)) / spectral_norm2
    assert run.error2(run.iterates()[1]) == Fraction(9, 17) != printed


@claim(spaces(), reaches=["deficient", "unsolved"])
def test_last_display_of_the_proof_holds_as_an_inequality(space):
    xs = space.iterates()
    q = q_factor(space, xs, [S for _, S in space.outcomes], space.ell)
    if q is not None:
        seen = [(p, S.T @ space.A, norm2(S.T @ space.residual(xs[-1]))) for p, S in space.outcomes]
        mean = sum(p * gamma / np.linalg.norm(B.astype(float), 2) ** 2 for p, B, gamma in seen if gamma)
        assert expected_ratio(space) <= 1 - q * (mean / space.error2(xs[-1]) - EIGENVALUE_ERROR)
    return {"unsolved": q is not None}


@claim(spaces(st.just(math.inf)), reaches=["deficient", "growing"])
def test_q_is_at_least_one_and_grows_with_the_memory(space):
    qs = [q_factor(space, space.iterates(), [S for _, S in space.outcomes], ell) for ell in (1, 2, 3, 4)]
    if qs[0] is not None:
        assert 1 == qs[0] <= qs[1] <= qs[2] <= qs[3]
    return {"growing": qs[0] is not None and qs[0] < qs[3]}


def test_more_memory_as_printed_does_not_improve_a_whole_run():
    rows = [identity(3)[:, [i]] for i in (2, 1, 0)]
    less, more = (witness([[0, 1, 1], [2, 2, 1], [1, 1, 1]], [0, 2, 2], rows, ell) for ell in (1, 2))
    assert less.error2(less.iterates()[3]) == Fraction(38, 27) < more.error2(more.iterates()[3]) == Fraction(16, 11)


@claim(runs(st.sampled_from([2, 3, 4, math.inf])), reaches=["sliding", "deficient", "strictly better"])
def test_more_memory_improves_one_step_from_the_same_history(run):
    xs, strict = run.iterates(), False
    for k, step in enumerate(run.steps()):
        for oldest in range(run.oldest(k) + 1, k + 1):
            shorter = xs[k] + project(run.solution - xs[k], [step.d, *(x - xs[k] for x in xs[oldest:k])])
            assert run.error2(step.x_next) <= run.error2(shorter)
            strict |= run.error2(step.x_next) < run.error2(shorter)
    return {"strictly better": strict}


def test_q_above_one_as_printed_fails_when_only_sts_is_definite():
    run = witness([[1, 0], [0, 1]], [1, 1], [[[1], [0]]] * 3, 2)
    S, xs = run.sketches[0], run.iterates()
    assert (S.T @ S).item() > 0
    assert len(xs) == 2 and xs[-1].tolist() == [1, 0], "stuck short of the solution"
    assert q_factor(run, xs, [S], 2) is None, "q is an infimum over the empty set"


def test_q_above_one_as_printed_fails_with_an_empty_window():
    run = witness([[1, 0], [0, 2]], [1, 1], [identity(2)], 1)
    assert q_factor(run, run.iterates()[:1], [identity(2)], 2) == 1, "k = 0"
    assert q_factor(run, run.iterates(), [identity(2)], 1) == 1, "ℓ = 1"


@st.composite
def fixed_sketch_runs(draw):
    system = draw(systems())
    m = len(system.A)
    S = np.hstack([identity(m), draw(matrices(m, 1))])
    return system.with_sketches([S.copy() for _ in range(4)], draw(st.sampled_from([2, 3, math.inf])))


@claim(fixed_sketch_runs(), reaches=["long", "deficient"])
def test_q_exceeds_one_for_a_fixed_sketch_with_sst_definite(run):
    xs = run.iterates()
    for k in range(1, len(xs)):
        if run.error2(xs[k]):
            assert q_factor(run, xs[: k + 1], run.sketches[:1], run.ell) > 1


@claim(runs(), reaches=["sliding", "far start"])
def test_any_start_leads_to_its_projection_onto_the_solutions(run):
    """The null-space part of x never changes, so the run is the one from the row space, shifted."""
    shift = run.x0 - pinv(run.A) @ (run.A @ run.x0)
    from_row_space = type(run)(run.A, run.b, run.x0 - shift, run.sketches, run.ell)
    assert equal(run.solution, pinv(run.A) @ run.b + shift)
    for ours, theirs in zip(run.iterates(), from_row_space.iterates(), strict=True):
        assert equal(ours, theirs + shift)
        assert equal(ours - run.x0, pinv(run.A) @ (run.A @ (ours - run.x0)))
    return {"far start": shift.any()}


def test_finite_termination_as_printed_is_not_after_exactly_rank_steps():
    run = witness(np.eye(3, dtype=int), [1, 2, 3], [identity(3)] * 3, 3)
    assert rank(run.A) == 3 and len(run.steps()) == 1 and equal(run.iterates()[-1], run.solution)


@claim(st.one_of(runs(), identity_runs(st.just(1))), reaches=["deficient", "all rank steps"])
def test_memory_of_the_rank_ends_within_rank_steps(run):
    endless = run.with_sketches([*run.sketches, *[identity(len(run.A))] * run.rank], run.rank)
    steps = endless.steps(most=run.rank + 1)
    assert len(steps) <= run.rank
    assert equal(steps[-1].x_next if steps else run.x0, run.solution)
    return {"all rank steps": len(steps) == run.rank > 2}


@dataclass
class Listed(iskrylov.Sketch):
    listed: list

    def draws(self, A, rng):
        while True:
            yield self.listed[rng.choice(len(self.listed), p=[p for p, _ in self.listed])][1]

    def outcomes(self, A, rng):
        return self.listed


@claim(spaces(), reaches=["deficient", "empty row"])
def test_convergence_rate_is_the_rate_of_the_theorem(space):
    sketch = Listed([(float(p), exact(S).astype(float)) for p, S in space.outcomes])
    rate = iskrylov.convergence_rate(space.A.astype(float), sketch)
    assert rate == pytest.approx(1 - sigma_min2(space), abs=EIGENVALUE_ERROR, rel=0)
