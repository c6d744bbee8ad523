"""Heavy rows that depend on each other exactly, as the edges of a cycle do, must not disturb what light rows decide."""

import numpy as np
import pytest

import iskrylov
from iskrylov.testing import System


def graph_with_stiff_weights(rng, edges=14, nodes=7):
    A = np.zeros((edges, nodes))
    for row in A:
        row[rng.choice(nodes, 2, replace=False)] = [1, -1]
    return A * 10 ** rng.uniform(-9, 9, (edges, 1))


@pytest.mark.parametrize("method", ["qr", "auto"])
def test_heavy_edges_that_disagree_leave_the_light_ones_their_digits(method, rng):
    for _ in range(20):
        A = graph_with_stiff_weights(rng)
        b = abs(A).max(axis=1) * rng.standard_normal(len(A))
        solution = System(A, b, np.zeros(A.shape[1])).solution
        assert np.allclose(iskrylov.lstsq(A, b, method=method).x, solution, rtol=0, atol=1e-12)


def test_the_shortest_flow_through_such_edges_is_right_on_each_of_them(rng):
    for _ in range(20):
        A = graph_with_stiff_weights(rng).T
        weights = abs(A).max(axis=0)
        b = rng.integers(-9, 10, len(A)).astype(float)
        solution = System(A, b, np.zeros(A.shape[1])).solution
        flow = weights * iskrylov.lstsq(A, b, method="qr").x
        assert np.allclose(flow, weights * solution, rtol=0, atol=1e-11)
