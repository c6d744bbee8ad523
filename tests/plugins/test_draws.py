"""Sketches that yield from Python: drawing ahead must change nothing that they can see."""

from functools import partial
from itertools import count, cycle, islice, repeat

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import iskrylov
from iskrylov import toolkit
from tests.support import error, system

solve = partial(iskrylov.solve, method="is-krylov", rng=0)


class Given(iskrylov.Sketch):
    def __init__(self, source):
        self.source, self.drawn = source, 0

    def draws(self, A, rng):
        for S in self.source(A, rng):
            self.drawn += 1
            yield S


def given(iterable):
    return Given(lambda A, rng: iterable)


@pytest.mark.parametrize("storage", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("name", ["row", "partition", "uniform"])
def test_the_same_rows_from_outside_give_the_same_run(name, storage):
    A, b, x = system(200, 40)
    for goal in ({}, {"x_true": x, "rse": 1e-12}):
        ours, theirs = (
            solve(storage(A), b, sketch=s, memory=4, **goal) for s in (name, Given(toolkit.make_sketch(name).draws))
        )
        assert (theirs.iterations, theirs.passes) == (ours.iterations, ours.passes) and error(theirs.x, ours.x) < 1e-12


def test_every_way_to_name_rows_and_a_reused_buffer_agree():
    def reusing(buffer):
        for k in count():
            buffer[0] = k % 60
            yield buffer

    forms = [int, np.int64, lambda i: [i], lambda i: (i,), lambda i: np.array([i], np.uint8), lambda i: np.eye(60)[i]]
    sources = [*(map(form, cycle(range(60))) for form in forms), reusing([0]), reusing(np.zeros(1, int))]
    first, *others = (solve(*system()[:2], sketch=given(source), memory=1, maxiter=300).x for source in sources)
    assert max(error(x, first) for x in others) < 1e-12


def test_a_sketch_steered_by_a_callback_sees_every_iterate():
    A, b, _ = system()
    xs = [np.zeros(20)]
    steered = given([np.argmax(abs(b - A @ xs[-1]))] for _ in count())
    result = solve(A, b, sketch=steered, memory=1, callback=xs.append, maxiter=50)
    assert steered.drawn == result.iterations == 50
    assert all(abs(b - A @ after)[np.argmax(abs(b - A @ before))] < 1e-12 for before, after in zip(xs, xs[1:]))  # noqa: B905, RUF007


@pytest.mark.parametrize("then", [[], [np.array([60])], (1 / 0 for _ in [0])], ids=["ends", "strays", "raises"])
def test_a_fault_beyond_the_end_of_the_run_is_never_met(then):
    A, b, x = system()
    goal = {"memory": 1, "x_true": x, "rse": 1e-10}
    needed = solve(A, b, sketch=given(cycle(range(60))), **goal).iterations
    just_enough = (S for part in (islice(cycle(range(60)), needed), then) for S in part)
    assert solve(A, b, sketch=given(just_enough), **goal).converged


@pytest.mark.parametrize("memory", [1, 50])
@pytest.mark.parametrize("S", [[0], [3, 4], [], np.ones((200, 1))], ids=["row", "block", "nothing", "mixture"])
def test_a_sketch_that_yields_nothing_new_ends_in_about_10m_draws(S, memory):
    stuck = given(repeat(S))
    result = solve(*system(200, 20)[:2], sketch=stuck, memory=memory)
    assert result.status == "stagnated" and stuck.drawn <= 12 * 200


def test_but_anyones_sampler_may_wait_for_a_light_row():
    A = np.diag([1, 1, 1, 0.02])
    for seed in range(5):
        for sketch in ("row", Given(toolkit.make_sketch("row").draws)):
            assert solve(A, np.ones(4), sketch=sketch, memory=1, rng=seed).converged


def test_passes_count_every_product_with_an_operator():
    A, b, _ = system()
    products = []
    operator = LinearOperator(
        A.shape, lambda x: products.append(1) or A @ x, lambda y: products.append(1) or y @ A, dtype=float
    )
    for how in ("cgne", "auto", "lsqr", "lsqr-compiled"):
        products.clear()
        result = iskrylov.solve(operator, b, np.ones(20), method=how)
        assert result.converged and result.passes == len(products) - 8, how  # Set-up probes it four times each way.


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"bounds": [0, 61]}, "bounds"),
        ({"bounds": [0, 30, 20, 60]}, "bounds"),
        ({"bounds": [0, 60], "weights": np.ones(3)}, "weights"),
        ({"bounds": [0, 60], "order": "cylic"}, "did you mean 'cyclic'"),
    ],
)
def test_a_faulty_plan_is_an_error_and_never_reaches_the_kernels(plan, message):
    class Planned(toolkit.RowSketch):
        def plan(self, matrix):
            return toolkit.Plan(**plan)

    with pytest.raises(ValueError, match=message):
        solve(*system()[:2], sketch=Planned)
