"""Beyond the paper: sweeps, block projections and the sparse sign sketch."""

import math
from fractions import Fraction
from itertools import islice, pairwise, product

import numpy as np
from hypothesis import strategies as st

import iskrylov
from iskrylov import reference
from iskrylov.reference.extensions import block_projection, cgmn, sweep
from iskrylov.sketches.sparse_sign import SparseSign
from iskrylov.verify.exact import echelon, equal, inverse, pinv, project_affine
from theory_tests import textbook
from theory_tests.drawing import RUN_REGIMES, chosen, claim, identity_runs, runs, same_iterates, selections


def swept(run, x, rows):
    return [x, *textbook.kaczmarz(run.A, run.b, x, rows)][-1]


@claim(runs(kinds=selections), reaches=["deficient", "empty row"])
def test_a_sweep_knows_its_gamma(run):
    for S in run.sketches:
        gamma, d = sweep(chosen(S))(run.A, run.b, run.x0)
        assert equal(d, swept(run, run.x0, chosen(S)) - run.x0)
        assert gamma == (run.solution - run.x0) @ d


@claim(runs(kinds=selections), reaches=RUN_REGIMES)
def test_a_step_is_at_least_as_good_as_its_sweep(run):
    blocks = [chosen(S) for S in run.sketches]
    rules = [sweep(rows) for rows in blocks]
    for step in run.with_sketches(rules, run.ell).steps():
        assert run.error2(step.x_next) <= run.error2(swept(run, step.x, blocks[rules.index(step.S)]))


@claim(identity_runs(st.sampled_from([2, 3, 1, math.inf])), reaches=["long", "deficient"])
def test_sweeps_over_all_rows_are_generalized_gearhart_koshy(run):
    rows, xs = range(len(run.A)), [run.x0]
    while len(xs) <= 3 and run.error2(xs[-1]):
        xs.append(project_affine(run.solution, [*xs[run.oldest(len(xs) - 1) :], swept(run, xs[-1], rows)]))
    assert same_iterates(run.with_sketches([sweep(rows)] * 3, run.ell), xs[1:])
    # The compiled preset, while the error is far above rounding.
    A, b, x0, solution = (array.astype(float) for array in (run.A, run.b, run.x0, run.solution))
    sigma = np.linalg.svd(A, compute_uv=False)[: run.rank]
    iterates = [x0]
    iskrylov.solve(A, b, x0, method="gearhart-koshy", memory=run.ell, maxiter=3, rtol=0, callback=iterates.append)
    size = np.linalg.norm(solution) + np.linalg.norm(x0)
    for before, exact_x, computed in zip(xs, xs[1:], iterates[1:], strict=False):
        error = math.sqrt(run.error2(before))
        if error > 1e-3 * size:
            tolerance = 1e3 * np.finfo(float).eps * (sigma[0] / sigma[-1]) ** 2 * size**2 / error
            assert np.linalg.norm(computed - exact_x.astype(float)) <= tolerance


@claim(identity_runs(st.just(2)), reaches=["long", "deficient"])
def test_a_symmetric_sweep_at_memory_two_is_cg_with_symmetric_gauss_seidel(run):
    rows = [i for i in range(len(run.A)) if run.A[i].any()]
    A, b = run.A[rows], run.b[rows]
    lower = np.tril(A @ A.T) + Fraction(0)
    M = inverse(lower.T) @ np.diag(lower.diagonal()) @ inverse(lower)
    there_and_back = run.with_sketches([sweep(rows + rows[::-1])] * 6, 2)
    assert same_iterates(there_and_back, textbook.cgne(A, b, run.x0, lambda r: M @ r))


@claim(runs(st.just(1), selections), reaches=["long", "deficient"])
def test_block_projection_at_memory_one_is_block_kaczmarz(run):
    xs, rules = [run.x0], []
    for rows in map(chosen, run.sketches):
        x = xs[-1] + pinv(run.A[rows]) @ (run.b - run.A @ xs[-1])[rows]
        if not equal(x, xs[-1]):
            xs.append(x)
            rules.append(block_projection([rows[k] for k in echelon(run.A[rows].T)[1]]))
    assert same_iterates(run.with_sketches(rules, 1), xs[1:], reference.algorithm_1)


def test_sparse_sign_has_the_identity_as_its_mean():
    """Its outcomes are equally likely, so the mean over the distinct ones is exact."""
    for m, size, nonzeros in ((3, 2, 1), (2, 2, 2), (3, 3, 1)):
        draws = SparseSign(size, nonzeros).draws(np.zeros((m, 1)), np.random.default_rng(0))
        seen = {tuple(np.sign(S.toarray()).astype(int).ravel()) for S in islice(draws, 3000)}
        one_row = [row for row in product((-1, 0, 1), repeat=size) if np.count_nonzero(row) == nonzeros]
        assert seen == {sum(rows, ()) for rows in product(one_row, repeat=m)}
        total = sum(S @ S.T for S in np.reshape(list(seen), (-1, m, size)))
        assert equal(total, nonzeros * len(seen) * np.eye(m, dtype=int))
        assert abs(next(draws).power(2).sum() - m) < 1e-14


@claim(identity_runs(st.just(2)), reaches=["long", "deficient"])
def test_cgmn_lowers_the_error_at_each_step_and_ends_at_the_nearest_solution_within_rank_steps(run):
    xs = [run.x0, *islice(cgmn(run.A, run.b, run.x0), run.rank + 1)]
    assert len(xs) - 1 <= run.rank and equal(xs[-1], run.solution)
    assert all(run.error2(after) < run.error2(before) for before, after in pairwise(xs))
    return {"long": len(xs) > 2}


@claim(identity_runs(st.just(2)), reaches=["long", "deficient"])
def test_compiled_cgmn_takes_the_steps_of_cg_on_the_symmetric_sweep(run):
    exact, found = [x.astype(float) for x in islice(cgmn(run.A, run.b, run.x0), 2)], []
    A, b, x0 = (array.astype(float) for array in (run.A, run.b, run.x0))
    iskrylov.solve(A, b, x0, method="cgmn", rtol=1e-14, maxiter=len(exact), callback=found.append)
    assert np.allclose(found, exact, rtol=0, atol=1e-9)
    return {"long": len(exact) > 1}
