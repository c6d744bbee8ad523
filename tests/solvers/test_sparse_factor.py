"""The sparse Cholesky factorization by itself: its orderings, its blocks, its threads and its rule for pivots."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_info

import iskrylov
from iskrylov import toolkit
from iskrylov.cholesky import gram_product, nested_dissection, sparse_factor, subtrees, supernodes
from iskrylov.cholesky.hermitian import Diagonal, Hermitian, NotDefinite
from iskrylov.cholesky.minimum_degree import minimum_degree
from iskrylov.cholesky.sparse_factor import SparseCholesky
from iskrylov.cholesky.sparse_gram import SparseGram
from iskrylov.cholesky.supernodal import SupernodalFactor
from iskrylov.cholesky.supernodes import elimination_tree, supernodes_of
from iskrylov.problems.definite import poisson
from iskrylov.problems.structured import sparse_random
from tests.support import error, grid

KINDS = ["grid", "three unknowns at each node", "random", "hubs", "complex", "many components"]


def definite(kind, rng):
    A = sparse_random(rng, m=2500, n=2000, per_row=2).A if kind in ("random", "hubs") else grid(40)
    if kind == "three unknowns at each node":
        A = scipy.sparse.kron(grid(25), rng.standard_normal((3, 3)))
    if kind == "hubs":
        A = scipy.sparse.hstack([A, rng.random((2500, 3))], "csr")
    if kind == "complex":
        A = A * np.exp(1j * rng.random(A.shape[1]))
    if kind == "many components":
        A = A.tocsr()[rng.random(A.shape[0]) < 0.45]
    return (A.conj().T @ A + scipy.sparse.eye_array(A.shape[1])).tocsr()


def hermitian(G):
    return Hermitian.of(G.indptr, G.indices, G.data)


def own_diagonal(G, floor=0.0):
    return Diagonal(G.diagonal().real.copy(), np.full(G.shape[0], floor))


def in_supernodes(G, order=None, threads=None, floor=0.0):
    H = hermitian(G)
    tree = elimination_tree(H, minimum_degree(H).order if order is None else order)
    return SupernodalFactor(H, own_diagonal(G, floor), supernodes_of(H, tree), threads)


@pytest.fixture
def shared_among_threads(monkeypatch):
    """Even a small factor is then cut into subtrees, and has a pipeline of narrow supernodes above them."""
    monkeypatch.setattr(subtrees, "_LEAST_FLOPS_TO_SHARE", 0)
    monkeypatch.setattr(supernodes, "_MOST_COLUMNS", 19)


@pytest.mark.parametrize("kind", KINDS)
def test_minimum_degree_counts_the_factor_and_is_as_good_as_scipys(kind, rng):
    G = definite(kind, rng)
    order, _, _, size = minimum_degree(hermitian(G))
    assert sorted(order) == list(range(G.shape[0]))
    pivots = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    theirs = splu(G[order][:, order].tocsc(), "NATURAL", **pivots)
    scipys = splu(G.tocsc(), "MMD_AT_PLUS_A", **pivots).L
    assert theirs.L.nnz == size.entries < 1.3 * scipys.nnz
    assert minimum_degree(hermitian(G), 0.5 * size.flops) is None
    assert np.sort(in_supernodes(G, order).pivots()) == pytest.approx(np.sort(theirs.U.diagonal().real))


@pytest.mark.parametrize("kind", KINDS)
def test_the_factor_solves_in_any_order(kind, rng):
    G = definite(kind, rng)
    v = rng.standard_normal(G.shape[0])
    for order in None, rng.permutation(G.shape[0]):
        assert error(G @ in_supernodes(G, order).solve(v), v) < 1e-11


@pytest.mark.parametrize("kind", KINDS)
def test_the_number_of_threads_changes_no_bit(kind, rng, shared_among_threads):
    G = definite(kind, rng)
    v = rng.standard_normal(G.shape[0])
    alone, *together = (in_supernodes(G, threads=threads).solve(v) for threads in (1, 2, 5))
    assert error(G @ alone, v) < 1e-11
    assert all(np.array_equal(alone, x) for x in together)


def test_a_negative_pivot_ends_every_thread_and_gives_the_blas_its_own_back(rng, shared_among_threads):
    G = definite("grid", rng)
    in_supernodes(G)
    before = threadpool_info()
    for row in minimum_degree(hermitian(G)).order[[0, -60, -1]]:
        indefinite = G.copy()
        indefinite[row, row] = -1
        with pytest.raises(NotDefinite):
            in_supernodes(indefinite, threads=3)
    assert threadpool_info() == before


def test_a_pivot_of_zero_is_raised_so_that_a_singular_system_is_still_solved(rng):
    path = grid(30)[:29]
    G = scipy.sparse.block_diag([grid(30).T @ grid(30), path.T @ path], "csr").astype(float)
    v = G @ rng.standard_normal(G.shape[0])
    with pytest.raises(NotDefinite):
        in_supernodes(G)
    assert error(G @ in_supernodes(G, floor=1e-9).solve(v), v) < 1e-11


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_band_is_found_in_any_order(is_shuffled, dtype, rng):
    n = 3000
    B = scipy.sparse.diags_array(rng.standard_normal((4, n)), offsets=range(4), shape=(n, n + 3)).tocsr()
    if dtype is complex:
        B.data = B.data * np.exp(1j * rng.random(B.nnz))
    B = B[rng.permutation(n)] if is_shuffled else B
    G = (B @ B.conj().T + scipy.sparse.eye_array(n)).tocsr()
    cholesky = SparseCholesky(is_large=False, threads=None)
    cholesky.reorder_as_band(lambda: hermitian(G))
    factor = cholesky.factor(lambda: hermitian(G), own_diagonal(G))
    v = rng.standard_normal(n)
    assert cholesky.ordering.width <= 6
    assert error(G @ factor.solve(v), v) < 1e-12


def test_nested_dissection_is_taken_where_it_has_less_fill(monkeypatch, rng):
    A = poisson(rng, size=20, dimensions=3).A
    by_minimum_degree = minimum_degree(hermitian(A)).size
    assert not nested_dissection.may_pay(hermitian(A), by_minimum_degree)

    monkeypatch.setattr(nested_dissection, "_LEAST_FACTOR_OVER_METIS", 0)
    x = rng.standard_normal(A.shape[0])
    result = iskrylov.solve(A, A @ x, objective="positive-definite", method="cholesky")
    assert error(result.x, x) < 1e-12
    assert result.flops < 0.8 * by_minimum_degree.flops


def test_a_singular_laplacian_is_factored_only_once(monkeypatch, rng):
    factors = []
    monkeypatch.setattr(sparse_factor, "SupernodalFactor", lambda *given: factors.append(1) or SupernodalFactor(*given))
    for side in 60, 90, 150:
        A = grid(side).T @ grid(side)
        b = A @ rng.standard_normal(side**2)
        assert iskrylov.solve(A, b, objective="positive-definite", method="cholesky").converged
    assert len(factors) == 3


def test_a_definite_matrix_need_not_store_a_symmetric_pattern(rng):
    A = poisson(rng, size=50).A.tolil()
    A[7, 2000] = A[1500, 3] = 1e-30
    x = rng.standard_normal(2500)
    result = iskrylov.solve(A, A @ x, objective="positive-definite", method="cholesky")
    assert error(result.x, x) < 1e-11


def test_the_gram_matrix_is_the_same_in_any_number_of_pieces(monkeypatch, rng):
    monkeypatch.setattr(gram_product, "_ENTRIES_IN_A_PIECE", 100)
    monkeypatch.setattr(gram_product, "_PRODUCTS_IN_A_SLAB", 1000)
    A = sparse_random(rng, m=300, n=500, per_row=6).A * np.exp(1j * rng.random(500))
    B = toolkit.as_matrix(A)
    units = rng.random(300)
    G = gram_product.gram_product(B, B.adjoint(), np.ones(500, bool), units, products=1e4)
    expected = units[:, None] * (A @ A.conj().T).toarray() * units
    assert np.allclose(scipy.sparse.csr_array((G.data, G.indices, G.indptr)).toarray(), expected, rtol=0, atol=1e-13)


def unconnected_groups(rng, groups=30):
    """Each group has a null vector of its own, and all of them share two columns."""
    blocks = [rng.standard_normal((20, 3)) @ rng.standard_normal((3, 4)) for _ in range(groups)]
    shared = rng.standard_normal((20 * groups, 2))
    return scipy.sparse.csr_array(scipy.sparse.hstack([scipy.sparse.block_diag(blocks), shared]))


@pytest.mark.parametrize("kind", ["real", "complex", "one more across the groups"])
def test_the_null_vectors_of_unconnected_groups_are_found_at_once(kind, rng):
    A = unconnected_groups(rng)
    if kind == "complex":
        A = A * np.exp(1j * rng.random(A.shape[1]))
    if kind == "one more across the groups":
        A = scipy.sparse.hstack([A, A[:, [0]] + A[:, [5]]], "csr")
    matrix = toolkit.as_matrix(A)
    gram = SparseGram(matrix).factor(matrix)
    assert len(gram.null) == (31 if kind == "one more across the groups" else 30)

    b = rng.standard_normal(A.shape[0])
    result = iskrylov.lstsq(A, b, method="sparse-cholesky")
    assert error(result.x, np.linalg.pinv(A.toarray(), rtol=1e-13) @ b) < 1e-10


def test_a_small_singular_value_among_those_groups_is_not_taken_for_a_null_vector(rng):
    A = unconnected_groups(rng)
    A.data[0] += 1e-6
    matrix = toolkit.as_matrix(A)
    gram = SparseGram(matrix).factor(matrix)
    assert not gram.definite
    assert not gram.null
