"""`iskrylov.testing`, and the warning where the theorem says nothing."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import iskrylov
from iskrylov import testing
from iskrylov.toolkit import Plan, RowSketch

SYSTEM = testing.System([[1, 0], [1, 1], [0, 2]], [1, 3, 4], [0, 0])


def adaptive(choose):
    return type("Mine", (iskrylov.AdaptiveSketch,), {"choose": staticmethod(choose)})


@pytest.mark.parametrize("rank", ["full", "deficient"])
@pytest.mark.parametrize(("shape", "sign"), [("tall", 1), ("wide", -1), ("square", 0)])
@settings(max_examples=15, derandomize=True, database=None, deadline=None)
@given(data=st.data(), floats=st.booleans())
def test_systems_have_the_shape_rank_and_type_asked_for(shape, sign, rank, data, floats):
    system = data.draw(testing.systems(shape, rank, floats=floats))
    m, n = system.A.shape
    assert np.sign(m - n) == sign and (np.linalg.matrix_rank(system.A.astype(float)) == min(m, n)) == (rank == "full")
    assert all(isinstance(v.flat[0], float if floats else Fraction) for v in (system.A, system.b, system.solution))
    assert abs(system.A @ system.solution - system.b).max() <= 1e-12 * floats


@pytest.mark.parametrize(
    ("choose", "chances"),
    [
        (lambda state: state.random_row(), [1, 2, 4]),
        (lambda state: state.rng.integers(3), [1, 1, 1]),
        (lambda state: int(3 * state.rng.random()), [1, 1, 1]),
        (lambda state: state.rng.permutation(3)[:2].max(), [0, 1, 2]),
        (lambda state: 0 if state.rng.random() < 0.3 else 2, [3, 0, 7]),
        (lambda state: np.argmax(np.abs(state.residual) / state.row_norms), [0, 1, 0]),
        (lambda state: state.rng.choice(3, p=(d := (state.residual / state.row_norms) ** 2) / d.sum()), [2, 9, 8]),
        (lambda state: np.searchsorted(np.cumsum(state.residual), 8 * state.rng.random()), [1, 3, 4]),
    ],
)
def test_a_rules_outcomes_are_found_exactly(choose, chances):
    found = {S.item(): p for p, S in testing.outcomes(adaptive(choose), SYSTEM)}
    assert found == {row: Fraction(weight, sum(chances)) for row, weight in enumerate(chances) if weight}


def test_the_expected_error_after_several_steps_is_that_of_the_closed_form():
    """For RK, E[eeᵀ] goes to Σ pᵢ Pᵢ E[eeᵀ] Pᵢ."""
    moment = np.outer(SYSTEM.solution, SYSTEM.solution)
    for steps in range(4):
        assert testing.expected_error("row", SYSTEM, steps) == moment.trace()
        assert testing.expected_error(adaptive(lambda state: state.random_row()), SYSTEM, steps) == moment.trace()
        projections = [(a @ a / 7, np.eye(2, dtype=int) - np.outer(a, a) / (a @ a)) for a in SYSTEM.A]
        moment = sum(p * P @ moment @ P for p, P in projections)
    assert testing.expected_error("cyclic", SYSTEM, 2, memory=2) == 0 < testing.expected_error("cyclic", SYSTEM, 2)
    assert testing.expected_error("row", SYSTEM, x=[1, 2]) == 0


@pytest.mark.parametrize("sketch", ["partition", "gaussian", "greedy", "cyclic"])
def test_exact_iterates_are_the_solvers(sketch):
    rng, xs = np.random.default_rng(0), []
    A = rng.integers(-5, 6, (7, 5))
    system = testing.System(A, A @ np.arange(5), np.ones(5))
    sketch = {"name": sketch, "block_size": 2} if sketch in ("partition", "gaussian") else sketch
    how = {"sketch": sketch, "memory": 2, "rng": 3}
    iskrylov.solve(A, A @ np.arange(5), np.ones(5), method="is-krylov", maxiter=4, callback=xs.append, **how)
    assert np.allclose(np.array(testing.iterates(system=system, steps=4, **how)[1:], float), xs, rtol=0, atol=1e-11)


@pytest.mark.parametrize("sketch", ["gaussian", adaptive(lambda state: int(np.exp(float(state.rng.random()))))])
def test_outcomes_that_cannot_be_listed_are_refused(sketch):
    with pytest.raises(iskrylov.NotApplicable, match="cannot be listed"):
        testing.expected_error(sketch, SYSTEM)


class InTurn(RowSketch):
    def plan(self, matrix):
        return Plan(np.arange(matrix.shape[0] + 1))


@pytest.mark.parametrize("sketch", ["cyclic", "block-projection", InTurn])
def test_the_rate_of_dependent_draws_warns_and_is_never_drawn(sketch):
    with pytest.warns(UserWarning, match="not independent"):
        iskrylov.convergence_rate(np.eye(3), sketch)
    with warnings.catch_warnings(action="error"):
        iskrylov.convergence_rate(np.eye(3), {"name": "block-projection", "order": "random"})


def test_a_report_draws_the_bound_only_for_independent_draws():
    solvers = [{"name": "is-krylov", "sketch": ["row", "cyclic", InTurn]}]
    study = {"trials": 1, "problems": [{"name": "synthetic", "m": 40, "n": 10}], "solvers": solvers}
    assert np.isfinite(iskrylov.run_study(study)["rate"].values[0]).tolist() == [True, False, False]
