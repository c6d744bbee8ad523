"""An operator in blocks is read a block at a time, by products alone."""

import math
import re
from itertools import pairwise

import numpy as np
import pylops
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import iskrylov
from examples import projector
from tests.support import error, minimiser, wide

HEIGHTS = [7, 12, 5, 16]


def counted_blocks(A, log):
    """Each product adds its block's number to the log. A product with a matrix would write the block out."""

    def block(k, rows):
        def product(matrix, v):
            log.append(k)
            return matrix @ v

        def refuse(V):
            raise AssertionError("a block was multiplied by a matrix")

        return LinearOperator(
            rows.shape, lambda x: product(rows, x), lambda y: product(rows.T, y), refuse, float, refuse
        )

    return [block(k, rows) for k, rows in enumerate(np.split(A, np.cumsum(HEIGHTS)[:-1]))]


def as_pylops(blocks):
    return pylops.VStack([pylops.aslinearoperator(block) for block in blocks])


@pytest.mark.parametrize("stack", [iskrylov.RowBlocks, as_pylops])
@pytest.mark.parametrize(("method", "products"), [("is-krylov", 2), ("os-sart", 3)])
def test_an_iteration_touches_one_block(stack, method, products, rng):
    A = rng.random((sum(HEIGHTS), 300))
    x = A.T @ rng.standard_normal(len(A))
    log = []
    ends = []
    options = {"x_true": x, "rse": 0, "maxiter": 20, "callback": lambda x: ends.append(len(log))}
    iskrylov.solve(stack(counted_blocks(A, log)), A @ x, method=method, rng=0, **options)
    touched = [log[start:end] for start, end in pairwise(ends)]
    assert all(len(set(blocks)) == 1 and len(blocks) <= products for blocks in touched)
    assert {blocks[0] for blocks in touched} == {0, 1, 2, 3}


def test_os_sart_takes_the_same_steps_as_on_the_stored_matrix(rng):
    A = rng.random((40, 25))
    b = rng.random(40)
    options = {"method": "os-sart", "maxiter": 15, "bounds": (0, math.inf)}
    by_blocks = iskrylov.solve(iskrylov.RowBlocks(np.split(A, 4)), b, **options)
    assert error(by_blocks.x, iskrylov.solve(A, b, block_size=10, **options).x) < 1e-12


@pytest.mark.parametrize("method", wide(["is-krylov", "auto", "rabk", "lsqr"], ["is-krylov", "auto"]))
@pytest.mark.parametrize("dtype", wide(["float64", "complex128", "float32"], ["float64"]))
def test_blocks_of_any_kind_give_the_nearest_solution(method, dtype, rng):
    A = rng.standard_normal((30, 60)).astype(dtype)
    if A.dtype.kind == "c":
        A += 1j * rng.standard_normal(A.shape)
    b = A @ np.ones(60, dtype)
    blocks = [A[:8], scipy.sparse.csr_array(A[8:20]), A[20:20], scipy.sparse.linalg.aslinearoperator(A[20:])]
    result = iskrylov.solve(iskrylov.RowBlocks(blocks), b, method=method, rng=0)
    assert result.converged and result.x.dtype == dtype
    assert error(result.x, minimiser(A, b, np.zeros(60))) < (1e-3 if dtype == "float32" else 1e-6)


@pytest.mark.parametrize("method", ["rim-as", "rim-as-direct"])
def test_algorithms_1_and_2_keep_to_the_row_space_when_their_window_spans_a_block(method):
    """About one run in a few hundred meets a direction that lies in the window and does not seem to."""
    for seed in range(200):
        A = np.random.default_rng(seed).standard_normal((30, 60))
        b = A @ np.ones(60)
        result = iskrylov.solve(iskrylov.RowBlocks(np.split(A, 3)), b, method=method, rng=seed)
        assert error(result.x, np.linalg.pinv(A) @ b) < 1e-6


def test_a_rule_is_asked_once_for_each_sweep_over_the_blocks(rng):
    A = rng.random((sum(HEIGHTS), 300))
    for method in ("is-krylov", "os-sart"):
        asked = []
        blocks = iskrylov.RowBlocks(counted_blocks(A, []))
        iskrylov.solve(
            blocks, rng.random(len(A)), method=method, maxiter=13, stop=lambda s, a=asked: a.append(s.iterations)
        )
        assert asked == [4, 8, 12]


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([], "at least one block"),
        ([np.ones((2, 3)), np.ones((2, 4))], "block 1 has 4 columns"),
        ([np.ones(3)], "two dimensions"),
        (scipy.sparse.eye_array(2), "a list of matrices"),
        ([[["a"]]], "matrix of numbers"),
    ],
)
def test_bad_blocks_are_a_clear_error(blocks, message):
    with pytest.raises((TypeError, ValueError), match=message):
        iskrylov.RowBlocks(blocks)


def test_a_method_that_needs_single_rows_is_refused():
    with pytest.raises(iskrylov.NotApplicable, match="operator in blocks"):
        iskrylov.solve(iskrylov.RowBlocks([np.eye(2), np.eye(2)]), np.ones(4), method="rk")


@pytest.mark.full
def test_the_matrix_free_projector_is_reconstructed_in_the_memory_of_some_images(capsys):
    projector.main(size=128, angles=90)
    figures = np.array(re.findall(r"an error of (\S+) .* of (\d+) images", capsys.readouterr().out), float)
    assert figures.shape == (2, 2) and (figures < [0.1, 48]).all()


@pytest.mark.full
def test_astras_projector_is_taken_in_blocks(capsys):
    pytest.importorskip("astra")
    from examples import astra_scan

    astra_scan.main(size=64, angles=60)
    assert re.fullmatch(r"stopped after \d+ sweeps, with an error of 0\.[01]\d\n", capsys.readouterr().out)
