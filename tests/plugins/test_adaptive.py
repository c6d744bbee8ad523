"""Sketches that see the state, in Python and compiled."""

import pickle
from functools import partial

import cloudpickle
import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import iskrylov
from tests.support import error, system, wide

solve = partial(iskrylov.solve, method="is-krylov", rng=0)


def farthest(state):
    return np.argmax(np.abs(state.residual) / state.row_norms)


def sampled(state, *, size=5):
    rows = np.empty(size, np.int64)
    for k in range(size):
        rows[k] = state.random_row() if k % 2 else state.rng.integers(len(state.row_norms))
    return rows[np.argmax(np.abs(state.residual_of(rows)) / state.row_norms[rows])]


def pairs(state):
    m = len(state.row_norms)
    return [2 * state.iteration % m, (2 * state.iteration + 1) % m]


class Farthest(iskrylov.AdaptiveSketch):
    def choose(self, state):
        return [farthest(state)]


class Steepest(iskrylov.AdaptiveSketch):
    def choose(self, state):
        return state.residual


FARTHEST, SAMPLED, PAIRS = iskrylov.row_rule(residual=True)(farthest), *map(iskrylov.row_rule, (sampled, pairs))
both = pytest.mark.parametrize("sketch", [Farthest, FARTHEST], ids=["python", "compiled"])


def iterates(A, b, count, **options):
    xs = []
    solve(A, b, maxiter=count, callback=xs.append, **options)
    return np.array(xs)


@both
@pytest.mark.parametrize("storage", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("dtype", wide(["float64", "complex128"], ["float64"]))
def test_the_steps_are_motzkins_and_the_window_and_stopping_rule_come_free(sketch, storage, dtype):
    A, b, solution = system(60, 30, rank=25, dtype=dtype)
    A[7], b[7] = 0, 0
    x, norms = np.zeros(30, dtype), np.linalg.norm(A, axis=1) + (np.arange(60) == 7)
    for found in iterates(storage(A), b, 20, sketch=sketch, memory=1):
        i = np.argmax(abs(b - A @ x) / norms)
        x = x + (b - A @ x)[i] / norms[i] ** 2 * A[i].conj()
        assert np.allclose(found, x, rtol=0, atol=1e-12)
    windowed = solve(storage(A), b, sketch=sketch, memory=50)
    assert windowed.converged and windowed.iterations <= 27 and error(windowed.x, solution) < 1e-7
    pushed = solve(storage(A), b, sketch=sketch, memory=10, rtol=0)
    assert pushed.status == "stagnated" and error(pushed.x, solution) < 1e-13
    assert solve(storage(A), b + np.arange(60), sketch=sketch).status == "inconsistent"


@pytest.mark.parametrize(("rule", "rows"), [(FARTHEST, 61), (SAMPLED, 5), (PAIRS, 2)])
def test_compiled_or_not_a_rule_takes_the_same_steps_and_is_charged_for_what_it_reads(rule, rows):
    A, b, x = system()
    plain = iskrylov.row_rule(compile=False)(rule._function)
    fast, slow = (solve(A, b, sketch=s, memory=3, maxiter=25, x_true=x, rse=0) for s in (rule, plain))
    assert np.allclose(fast.x, slow.x, rtol=0, atol=1e-12)
    assert slow.passes == pytest.approx(25 * rows / 60)
    # A compiled rule's residual is kept up to date, at 60 entries a step, after a first pass and one for AAᴴ.
    assert 2 + 25 * 4 / 60 < fast.passes < 6 if rule is FARTHEST else fast.passes == pytest.approx(slow.passes)


@both
def test_a_rule_that_has_the_residual_is_stopped_on_it(sketch):
    A, b, _ = system(400, 20)
    residuals = np.linalg.norm(b - iterates(A, b, 300, sketch=sketch, memory=1, rtol=0) @ A.T, axis=1)
    first = 1 + np.argmax(residuals <= 1e-8 * np.linalg.norm(b))
    assert first <= solve(A, b, sketch=sketch, memory=1).iterations <= first + 6


def test_the_state_is_read_only_and_in_one_scaling():
    A, b, _ = system()
    seen = []

    class Watching(iskrylov.AdaptiveSketch):
        def choose(self, state):
            assert not any(array.flags.writeable for array in (state.x, state.residual, state.row_norms))
            assert error(state.residual_of([9, 1]), state.residual[[9, 1]]) < 1e-12
            scaled = A * state.row_norms[0] / np.linalg.norm(A[0])
            seen.append((state.iteration, state.residual + scaled @ state.x))
            return state.iteration

    solve(1e150 * A, 1e-100 * b, sketch=Watching, maxiter=5)
    assert [k for k, _ in seen] == [0, 1, 2, 3, 4] and all(error(side, seen[0][1]) < 1e-12 for _, side in seen)


def test_any_s_may_be_chosen_and_products_are_then_enough():
    A, b, x = system()
    result = solve(aslinearoperator(A), b, sketch=Steepest, memory=2, x_true=x, rse=1e-16)
    assert result.converged and result.passes == 2 * result.iterations
    for sketch in (Farthest, FARTHEST):
        with pytest.raises(iskrylov.NotApplicable, match="LinearOperator"):
            solve(aslinearoperator(A), b, sketch=sketch)
    with pytest.raises(iskrylov.NotApplicable, match="chooses from the state"):
        iskrylov.convergence_rate(A, FARTHEST)


def test_a_rule_also_chooses_columns_for_least_squares():
    A, b = system()[0], np.arange(60.0)
    result = iskrylov.lstsq(A, b, method="rcd-krylov", sketch=FARTHEST, memory=5)
    assert result.converged and error(result.x, np.linalg.pinv(A) @ b) < 1e-6


def test_keyword_defaults_are_options():
    A, b, x = system()
    for sketch in (SAMPLED(size=9), {"name": SAMPLED, "size": 9}, pickle.loads(cloudpickle.dumps(SAMPLED(size=9)))):
        result = solve(A, b, sketch=sketch, maxiter=6, x_true=x, rse=0)
        assert result.options["size"] == 9 and result.passes == pytest.approx(6 * 9 / 60)
    with pytest.raises(TypeError, match="did you mean 'size'"):
        solve(A, b, sketch={"name": SAMPLED, "sise": 9})


def test_choice_in_compiled_code_keeps_numpys_promises():
    @iskrylov.row_rule
    def choosy(state):
        few, many = state.rng.choice(400, 6, replace=False), state.rng.choice(8, size=8, replace=False)
        weighted = state.rng.choice(np.array([5, 6, 7]), 2, False, np.array([0.5, 0.0, 0.5]))
        if (few[:, None] == few).sum() > 6 or (many[:, None] == many).sum() > 8 or weighted[0] + weighted[1] != 12:
            raise ValueError("a repeat, or an item with no chance")
        return state.rng.choice(3, p=np.array([0.8, 0.2, 0.0]))

    firsts = np.array([iterates(np.eye(3), np.ones(3), 1, sketch=choosy, rng=seed)[0] for seed in range(400)])
    assert abs(firsts[:, 0].mean() - 0.8) < 0.08 and not firsts[:, 2].any()


@pytest.mark.parametrize("compile", [True, False])
def test_a_row_out_of_range_is_an_error(compile):
    @iskrylov.row_rule(compile=compile)
    def stray(state):
        far = (60, -1, 2**32 + 1)[int(state.x[0]) % 3]
        if state.x[0] == 3:
            return np.array([int(state.residual_of(far))])
        return np.array([0, int(state.row_norms[far]) if state.x[0] == 5 else far])

    A, b, _ = system()
    for case in (0, 1, 2, 3, 5):
        with pytest.raises((ValueError, IndexError), match=r"outside|out of"):
            solve(A, b, np.full(20, case), sketch=stray)


def test_a_rules_own_exception_reaches_the_caller():
    @iskrylov.row_rule
    def tired(state):
        if state.iteration == 3:
            raise ArithmeticError("enough", state.iteration)
        return state.iteration

    with pytest.raises(ArithmeticError, match="enough', 3"):
        solve(*system()[:2], sketch=tired)


def uses_scipy(state):
    m = len(state.row_norms)
    return scipy.sparse.eye_array(m).tocsr().indices[state.iteration % m]


def undeclared(state):
    """With no residual=True."""
    return np.argmax(np.abs(state.residual))


def writes(state):
    """To x."""
    state.x[0] = 1
    return 0


@pytest.mark.parametrize(
    ("function", "cause"), [(uses_scipy, "eye_array"), (undeclared, "residual=True"), (writes, "read-only")]
)
def test_what_cannot_be_compiled_is_told_its_line_and_the_way_out(function, cause):
    with pytest.raises(TypeError) as caught:
        solve(*system()[:2], sketch=iskrylov.row_rule(function))
    message = str(caught.value)
    assert f"test_adaptive.py, line {function.__code__.co_firstlineno + 2}" in message
    assert cause in message and "compile=False" in message and len(message) < 400 and "\n" not in message


def test_the_way_out_works():
    assert solve(*system()[:2], sketch=iskrylov.row_rule(compile=False)(uses_scipy)).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sketch": iskrylov.row_rule(lambda state: 0.5)}, "must return a row number"),
        ({"sketch": farthest}, "row_rule"),
        ({"method": FARTHEST}, "is a sketch, not a solver"),
    ],
)
def test_a_misused_rule_is_told_why(options, message):
    with pytest.raises(TypeError, match=message):
        solve(*system()[:2], **options)
