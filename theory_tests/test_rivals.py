"""The main claim of each rival's source. The rules are the ones that run, on exact numbers."""

import math
from fractions import Fraction
from itertools import combinations, islice, pairwise, product

import numpy as np
from hypothesis import strategies as st

import iskrylov
from iskrylov import testing
from iskrylov.problems.spectral import geometric, outliers
from iskrylov.reference import rivals
from iskrylov.solvers.definite.nystrom import nystrom_approximation
from iskrylov.toolkit import as_matrix
from iskrylov.verify.exact import equal, exact, identity, norm2, project
from theory_tests import bounds
from theory_tests.bounds import HALF, by_norm
from theory_tests.drawing import claim, systems

RELAXATIONS = st.sampled_from([1, HALF, 3 * HALF, Fraction(19, 10)])


def mean_error(system, outcomes):
    return sum(p * system.error2(rivals.average(system.A, system.b, system.x0, rows)) for p, rows in outcomes)


def holds(*sides):
    return all(actual <= claimed for actual, claimed, _ in sides)


def unsolved(system):
    return {**system.regimes, "unsolved": system.error2(system.x0) > 0}


@claim(st.tuples(systems(), RELAXATIONS, st.sampled_from(["cyclic", "symmetric"])), reaches=["deficient", "unsolved"])
def test_every_kaczmarz_sweep_lowers_the_error_by_its_squared_steps(case):
    system, relaxation, order = case
    rows = list(range(len(system.b)))
    if order == "symmetric":
        rows += rows[::-1]
    xs = [system.x0, *rivals.kaczmarz(system.A, system.b, system.x0, rows, relaxation)]
    removed = sum(norm2(after - before) for before, after in pairwise(xs)) * (2 - relaxation) / relaxation
    assert system.error2(xs[-1]) == system.error2(system.x0) - removed
    assert removed > 0 or equal(system.x0, system.solution)
    if relaxation == 1:
        moved = [system.x0, *(after for before, after in pairwise(xs) if not equal(before, after))]
        assert equal(testing.iterates({"name": "cyclic", "order": order}, system, len(moved) - 1), moved)
    return unsolved(system)


@claim(systems(), reaches=["deficient", "empty row"])
def test_motzkin_contracts_at_every_step_as_rk_does_on_average(system):
    error = testing.expected_error("max-distance", system)
    assert error == mean_error(system, rivals.motzkin(system.A, system.b, system.x0))
    assert error <= testing.expected_error("row", system) <= bounds.of_rk(system)


@claim(systems(), reaches=["deficient", "larger is better"], share=0.3)
def test_skm_gains_with_its_sample_from_uniform_kaczmarz_up(system):
    sizes = [1, 2, 3]
    errors = [testing.expected_error({"name": "max-distance", "sample_size": size}, system) for size in sizes]
    assert errors == [mean_error(system, rivals.skm(system.A, system.b, system.x0, size)) for size in sizes]
    uniform = system.error2(system.x0) - sum(rivals.distances(system.A, system.b, system.x0).values()) / len(system.b)
    assert bounds.of_uniform_kaczmarz(system) >= uniform == errors[0] >= errors[1] >= errors[2]
    return {"larger is better": errors[0] > errors[1] > errors[2]}


@claim(systems(), reaches=["deficient", "several rows"])
def test_grk_contracts_faster_than_rk_after_its_first_step(system):
    A, b = system.A, system.b
    assert testing.expected_error("greedy", system) <= bounds.of_rk(system)
    x = testing.iterates("greedy", system, 1)[-1]
    if not system.error2(x):
        return None
    assert testing.expected_error("greedy", system, x=x) <= bounds.later_rate_of_grk(system) * system.error2(x)
    for start in (system.x0, x):
        ours = sorted((S.tolist(), p) for p, S in testing.outcomes("greedy", system, x=start))
        assert ours == sorted((rows, p) for p, rows in rivals.grk(A, b, start))
    return {"several rows": len(rivals.grk(A, b, system.x0)) + len(rivals.grk(A, b, x)) > 2}


@claim(systems(), reaches=["deficient", "several rows"])
def test_fdbk_contracts_by_the_stable_rank_of_its_block(system):
    A, b, x = system.A, system.b, system.x0
    if not system.error2(x):
        return None
    ((_, U),) = rivals.fdbk(A, b, x)
    assert mean_error(system, [(1, U)]) == testing.expected_error("greedy-block", system) <= bounds.of_fdbk(system)
    return {"several rows": len(U) > 1}


@claim(st.tuples(systems(), st.integers(1, 3)), reaches=["deficient", "unsolved"])
def test_block_kaczmarz_contracts_by_its_paving(case):
    system, size = case
    sketch, error2 = {"name": "block-projection", "order": "random", "block_size": size}, system.error2(system.x0)
    listed = testing.outcomes(sketch, system)
    blocks = [system.A[S.any(axis=1)] for _, S in listed]
    assert {p for p, _ in listed} == {Fraction(1, len(blocks))}
    projected = error2 - sum(norm2(project(system.solution - system.x0, list(B))) for B in blocks) / len(blocks)
    assert testing.expected_error(sketch, system) == projected
    assert projected <= bounds.of_block_kaczmarz(sketch, system)
    return unsolved(system)


@claim(st.tuples(testing.systems((12, 2), "full"), st.integers(0, 11)), reaches=["gains"], share=0.3)
def test_quantile_rk_never_steps_on_a_gross_error(case):
    clean, row = case
    corrupted = testing.System(clean.A, clean.b + 1000 * identity(12)[row], clean.x0)
    if clean.A.any(axis=1).sum() < 10:
        return None
    listed = [(p, S.tolist()) for p, S in testing.outcomes("quantile", corrupted)]
    assert all(row not in rows for _, rows in listed)
    assert mean_error(clean, listed) == mean_error(clean, rivals.quantile_rk(clean.A, corrupted.b, clean.x0))
    return {"gains": mean_error(clean, listed) < clean.error2(clean.x0)}


def test_quantile_rk_recovers_x_from_a_corrupted_b():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((2000, 20)), rng.standard_normal(20)
    b = A @ x + (rng.random(2000) < 0.15) * rng.uniform(-50, 50, 2000)
    assert iskrylov.solve(A, b, method="quantile-rk", x_true=x, rse=1e-20, maxiter=20_000, rng=0).converged


@claim(systems(consistent=False), reaches=["deficient", "inconsistent"], share=0.4)
def test_rek_contracts_z_and_then_x_towards_the_least_squares_solution(system):
    assert holds(*bounds.sides_for_rek(system))
    return {"inconsistent": (system.b - system.A @ system.solution).any()}


@claim(st.tuples(systems(consistent=False), RELAXATIONS), reaches=["deficient", "inconsistent"], share=0.2)
def test_reabk_contracts_z_and_then_x_for_any_step_below_two_over_beta(case):
    system, step = case
    for epsilon in (Fraction(1, 100), 1):
        assert holds(*bounds.sides_for_reabk(system, step, Fraction(epsilon)))
    return {**system.regimes, "inconsistent": (system.b - system.A @ system.solution).any()}


def test_the_mean_of_reblock_tends_to_a_weighted_solution_whose_weights_the_regularization_bounds():
    m = 7
    q = 2
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, 3)) * np.geomspace(1, 0.05, m)[:, None]
    b = rng.standard_normal(m)
    share = 0.5
    regularization = share * norm2(A.ravel()) / m
    blocks = [list(J) for J in combinations(range(m), q)]
    W = bounds.weights_of_reblock(A, q, regularization)
    weighted = np.linalg.solve(A.T @ W @ A, A.T @ W @ b)

    x = rng.standard_normal(3)
    mean = np.mean([next(rivals.reblock(A, b, x, [J], regularization)) for J in blocks], axis=0)
    assert np.allclose(mean - weighted, (np.eye(3) - A.T @ W @ A) @ (x - weighted), rtol=0, atol=1e-12)
    assert holds(bounds.sides_for_reblock(A, q, regularization))

    found = iskrylov.lstsq(A, b, method="reblock", block_size=q, regularization=share, maxiter=200_000, rtol=0, rng=0)
    assert 10 * np.linalg.norm(found.x - weighted) < np.linalg.norm(np.linalg.lstsq(A, b)[0] - weighted)


def test_accelerated_rk_contracts_by_the_root_of_the_least_eigenvalue():
    m = 40
    rng = np.random.default_rng(0)
    A = geometric(rng, m=m, n=10, kappa=100).A
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    x = rng.standard_normal(10)
    least = np.linalg.eigvalsh(A.T @ A)[0]

    for k in (10, 1000, 20_000):
        how = {"method": "accelerated-rk", "least_eigenvalue": least, "maxiter": k, "rtol": 0}
        mean = np.mean([norm2(iskrylov.solve(A, A @ x, rng=seed, **how).x - x) for seed in range(10)])
        bound = bounds.of_accelerated_rk(A, least, x, k)
        assert mean <= bound
    assert bound < 1e-3 * norm2(x) * (1 - least / m) ** k, "it is far below RK's"


def test_a_nystrom_preconditioner_of_thrice_the_effective_dimension_leaves_a_condition_under_28():
    n = 200
    ridge = 1e-4
    rng = np.random.default_rng(0)
    eigenvalues = np.arange(1.0, n + 1) ** -3
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    K = (Q * eigenvalues) @ Q.T
    A = K + ridge * np.eye(n)
    size = 2 * math.ceil(1.5 * np.sum(eigenvalues / (eigenvalues + ridge))) + 1

    def condition(inverse):
        spectrum = np.linalg.eigvals(inverse @ A).real
        return spectrum.max() / spectrum.min()

    draws = [rng.standard_normal((n, size)) for _ in range(3)]
    assert np.mean([condition(rivals.nystrom_preconditioner(K, ridge, Omega)) for Omega in draws]) < 28

    # At any rank, the condition is at most (λ + μ + ‖K − UΛUᴴ‖)/μ, for the least eigenvalue λ that was found.
    U, found, _ = nystrom_approximation(as_matrix(A), 12, ridge, np.random.default_rng(1))
    left_out = np.linalg.eigvalsh(K - (U * found) @ U.T)
    inverse = rivals.nystrom_preconditioner(K, ridge, np.random.default_rng(1).standard_normal((n, 12)))
    assert left_out[0] > -1e-12
    assert condition(inverse) <= (found[-1] + ridge + left_out[-1]) / ridge


@claim(systems(consistent=False), reaches=["deficient"])
def test_rcd_contracts_the_error_in_the_residual(system):
    assert holds(bounds.sides_for_rcd(system))


@claim(systems(consistent=False), reaches=["deficient", "long"], share=0.5)
def test_cgls_minimises_the_residual_over_the_krylov_space_and_ends_within_rank_steps(system):
    A, b = system.A, system.b
    r = b - A @ system.x0
    images, xs = [A @ (A.T @ r)], list(islice(rivals.cgls(A, b, system.x0), min(4, system.rank + 1)))
    for x in xs:
        assert equal(b - A @ x, r - project(r, images))
        images.append(A @ (A.T @ images[-1]))
    assert len(xs) <= system.rank and (len(xs) == 4 or equal([system.x0, *xs][-1], system.solution))
    return {"long": len(xs) >= 3}


@claim(st.tuples(systems(), RELAXATIONS), reaches=["deficient", "unsolved"])
def test_cimmino_lowers_the_error_by_the_mean_distance(case):
    system, relaxation = case
    assert holds(bounds.sides_for_cimmino(system, relaxation))
    return unsolved(system)


@claim(systems(consistent=False), reaches=["deficient", "inconsistent"], share=0.2)
def test_the_mean_of_the_tail_average_tends_to_the_least_squares_solution(system):
    A, b, x = system.A, system.b, system.x0
    runs = [zip(*draws, strict=True) for draws in product(by_norm(A), repeat=3)]
    mean = sum(math.prod(ps) * [*rivals.tail_averaged_rk(A, b, x, rows)][-1] for ps, rows in runs)
    T = identity(len(x)) - A.T @ A / system.frobenius2
    assert equal(mean - system.solution, (T @ T + T @ T @ T) @ (x - system.solution) * exact(HALF))
    return {"inconsistent": (b - A @ system.solution).any()}


def test_the_tail_average_has_a_squared_error_like_one_over_k():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((500, 40)), rng.standard_normal(500)
    x = np.linalg.lstsq(A, b)[0]

    def error2(k):
        runs = (iskrylov.lstsq(A, b, method="tail-averaged-rk", maxiter=k, rtol=0, rng=seed) for seed in range(5))
        return np.mean([norm2(run.x - x) for run in runs])

    assert 50 < error2(4000) / error2(400_000) < 200


def test_iterative_sketching_gains_the_root_of_n_over_d_at_any_condition():
    rng = np.random.default_rng(0)
    for kappa in (10, 1e6):
        A, b, xs = geometric(rng, m=3000, n=50, kappa=kappa).A, rng.standard_normal(3000), []
        iskrylov.lstsq(A, b, method="iterative-sketching", rtol=0, maxiter=14, rng=0, callback=xs.append)
        first, last = (np.linalg.norm(A @ (x - np.linalg.lstsq(A, b)[0])) for x in (xs[1], xs[13]))
        assert (last / first) ** (1 / 12) < 1.25 * math.sqrt(50 / (8 * 50 + 64))


def test_kaczmarz_plus_plus_pays_nothing_for_a_few_large_singular_values():
    def passes(method, kappa, **options):
        A, x = outliers(np.random.default_rng(0), m=1024, n=256, kappa=kappa, count=20).A, np.ones(256)
        result = iskrylov.solve(A, A @ x, method=method, x_true=x, rse=1e-12, rng=0, **options)
        assert result.converged
        return result.passes

    mild, wild = (passes("kaczmarz++", kappa, block_size=64) for kappa in (10, 1e3))
    assert wild < 1.5 * mild and 5 * wild < passes("lsqr-compiled", 1e3)
