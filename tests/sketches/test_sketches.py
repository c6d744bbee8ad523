from collections import Counter
from itertools import islice

import numpy as np
import pytest
import scipy.linalg

import iskrylov
from benchmarks.common import peak_memory
from iskrylov.family.sketch import explicit
from iskrylov.lookup import make_sketch
from iskrylov.sketches.srht import walsh_hadamard
from tests.support import SKETCHES, error, system


def draws(sketch, A, count, **options):
    return list(islice(make_sketch({"name": sketch, **options}).draws(A, np.random.default_rng(0)), count))


@pytest.mark.parametrize(("remainder", "sizes"), [("merge", [4, 7]), ("keep", [3, 4, 4])])
def test_a_partition_covers_the_rows(remainder, sizes):
    blocks = {tuple(rows) for rows in draws("partition", np.ones((11, 1)), 200, block_size=4, remainder=remainder)}
    assert sorted(map(len, blocks)) == sizes and sorted(sum(blocks, ())) == list(range(11))


@pytest.mark.parametrize(("sketch", "options"), [("partition", {"block_size": 2}), ("row", {})])
def test_blocks_are_drawn_by_squared_norm(sketch, options):
    A = np.array([[0, 1, 2, 3, 4, 5, 0.5, 1]]).T
    for rows, count in Counter(map(tuple, draws(sketch, A, 20_000, **options))).items():
        expected = 20_000 * np.sum(A[list(rows)] ** 2) / np.sum(A**2)
        assert abs(count - expected) < 4 * expected**0.5


def test_uniform_sampling_draws_distinct_rows_evenly():
    counts = Counter(frozenset(rows) for rows in draws("uniform", np.ones((5, 1)), 5000, block_size=2))
    assert {len(rows) for rows in counts} == {2} and len(counts) == 10
    assert all(abs(count - 500) < 4 * 500**0.5 for count in counts.values())


def test_the_fast_transform_is_sylvesters_matrix():
    v = np.random.default_rng(0).standard_normal(32)
    expected = scipy.linalg.hadamard(32) @ v
    walsh_hadamard(v, 1)
    assert np.allclose(v, expected)


@pytest.mark.parametrize("m", [1, 6, 8])
def test_srht_takes_any_m_and_has_the_identity_as_its_mean(m):
    drawn = draws("srht", np.ones((m, 1)), 2000, block_size=3)
    assert np.allclose(drawn[0].rmatvec(np.arange(m) * 1.0), explicit(drawn[0], m).T @ np.arange(m))
    assert np.allclose(np.mean([explicit(S, m) @ explicit(S, m).T for S in drawn], axis=0), np.eye(m), atol=0.06)


@pytest.mark.parametrize("method", ["rim-as-direct", "rim-as"])
@pytest.mark.parametrize("sketch", SKETCHES)
def test_every_sketch_serves_every_algorithm(method, sketch):
    A, b, x = system(100, 40, rank=35)
    result = iskrylov.solve(A, b, method=method, sketch=sketch, memory=8, rng=0)
    assert result.converged and error(result.x, x) < 1e-6


@pytest.mark.parametrize("sketch", ["gaussian", "srht", "sparse-sign"])
def test_the_sketched_matrix_is_never_formed(sketch):
    A, b, _ = system(64, 20_000)
    options = {"method": "is-krylov", "sketch": sketch, "block_size": 64, "memory": 1, "maxiter": 3}
    iskrylov.solve(A, b, **options)
    _, peak = peak_memory(lambda: iskrylov.solve(A, b, **options))
    assert peak < A.nbytes / 2


class Changing(iskrylov.Sketch):
    def draws(self, A, rng):
        while True:
            yield rng.integers(len(A), size=rng.integers(1, 9))
            yield rng.standard_normal((len(A), rng.integers(1, 4)))


def test_a_sketch_may_change_its_kind_and_gets_the_stopping_rule_for_free():
    A, b, x = system()
    result = iskrylov.solve(A, b, method="is-krylov", sketch=Changing(), memory=10, rtol=0, rng=0)
    assert result.status == "stagnated" and error(result.x, x) < 1e-13


@pytest.mark.parametrize(
    ("drawn", "message"),
    [([np.array([60])], "outside 0 to 59"), ([np.ones((3, 2))], "m = 60 rows"), ([], "stopped yielding")],
)
def test_a_faulty_sketch_is_told_why(drawn, message):
    class Faulty(iskrylov.Sketch):
        def draws(self, A, rng):
            yield from drawn

    with pytest.raises(ValueError, match=message):
        iskrylov.solve(*system()[:2], method="is-krylov", sketch=Faulty())
