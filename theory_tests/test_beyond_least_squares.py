"""Beyond the paper: the column form, for least squares."""

import math
from itertools import islice

from hypothesis import strategies as st

from iskrylov.reference.extensions import rcd_krylov
from iskrylov.verify.exact import equal, identity, project_affine
from theory_tests import textbook
from theory_tests.drawing import MEMORIES, MOST_STEPS, chosen, claim, runs


def column_runs(memories=MEMORIES, **more):
    return runs(memories, columns=True, **more)


def iterates(run, sketches=None, most=MOST_STEPS):
    return list(islice(rcd_krylov(run.A, run.b, run.x0, sketches or run.sketches, run.ell), most))


def regimes(run, xs):
    return {
        "inconsistent": not equal(run.A @ run.solution, run.b),
        "sliding": 2 <= run.ell < len(xs),
        "long": len(xs) > 2,
    }


@claim(column_runs(), reaches=["inconsistent", "sliding", "deficient"])
def test_rcd_krylov_minimises_the_energy_error_over_its_window(run):
    xs, steps = [run.x0], iter(iterates(run))
    for S in run.sketches:
        h = S @ (S.T @ (run.A.T @ run.residual(xs[-1])))
        if h.any() and len(xs) <= MOST_STEPS:
            window = [*xs[run.oldest(len(xs) - 1) :], xs[-1] - h]
            xs.append(next(steps))
            assert equal(run.A @ xs[-1], project_affine(run.A @ run.solution, [run.A @ x for x in window]))
    return regimes(run, xs[1:])


@claim(column_runs(st.just(math.inf)), reaches=["inconsistent", "long", "deficient"])
def test_rcd_krylov_ends_within_rank_steps_at_full_memory(run):
    xs = iterates(run, [*run.sketches, *[identity(len(run.x0))] * run.rank], run.rank + 1)
    assert len(xs) <= run.rank
    assert not (run.A.T @ run.residual([run.x0, *xs][-1])).any()
    return regimes(run, xs)


def single_columns(n):
    return st.integers(0, n - 1).map(lambda j: identity(n)[:, [j]])


@claim(column_runs(st.just(1), kinds=single_columns), reaches=["inconsistent", "long"])
def test_rcd_krylov_at_memory_one_is_coordinate_descent(run):
    theirs = textbook.coordinate_descent(run.A, run.b, run.x0, [chosen(S)[0] for S in run.sketches])
    assert equal(iterates(run), list(islice(theirs, MOST_STEPS)))
    return regimes(run, iterates(run))


@claim(column_runs(st.sampled_from([2, 3, math.inf])), reaches=["inconsistent", "long", "deficient"])
def test_rcd_krylov_without_sketching_is_cgls(run):
    xs = iterates(run, [identity(len(run.x0))] * 6)
    assert equal(xs, list(islice(textbook.cgls(run.A, run.b, run.x0), MOST_STEPS)))
    return regimes(run, xs)
