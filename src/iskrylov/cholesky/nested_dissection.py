"""Nested dissection, by METIS (Karypis and Kumar, 1998). It is slow, but leaves far less fill on a mesh in space."""

import numpy as np

from iskrylov.cholesky.banded import is_like_a_mesh, narrowest_band
from iskrylov.cholesky.hermitian import Hermitian, Size
from iskrylov.cholesky.supernodes import Tree, elimination_tree

# METIS takes as long as this many flops of a factor, for each row of G and for each entry.
_FLOPS_PER_ROW = 2.5e5
_FLOPS_PER_ENTRY = 1e4
_LEAST_FACTOR_OVER_METIS = 2.5
"""It seldom saves more than two thirds of the flops."""


def may_pay(G: Hermitian, by_minimum_degree: Size) -> bool:
    """Whether it is likely to save more time than it takes."""
    as_flops = _FLOPS_PER_ROW * G.size + _FLOPS_PER_ENTRY * len(G.indices)
    if by_minimum_degree.flops <= _LEAST_FACTOR_OVER_METIS * as_flops:
        return False
    return is_like_a_mesh(narrowest_band(G).width, G.size)


def nested_dissection(G: Hermitian) -> Tree:
    import pymetis

    rows = np.arange(G.size).repeat(np.diff(G.indptr))
    is_edge = G.indices != rows
    edges_before = np.concatenate([[0], np.cumsum(is_edge)])
    graph = pymetis.CSRAdjacency(edges_before[G.indptr], G.indices[is_edge].astype(np.int64))
    order, _ = pymetis.nested_dissection(graph)
    return elimination_tree(G, np.asarray(order))
