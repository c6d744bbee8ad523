"""Approximate minimum degree (Amestoy, Davis and Duff, 1996), which also tells what the factor will cost.

SciPy has no such ordering apart from a factorization. This one stops where the rest is best factored as a dense
matrix, and gives up as soon as the factor is seen to be too dear.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from iskrylov.toolkit import kernel

_DENSE_SHARE = 0.25
"""Once the sparsest column is this full, LAPACK is faster on all that is left."""
DENSE_FLOP = _DENSE_SHARE**2
"""What one of its flops costs, beside a sparse one."""
_VISIT = 60.0
"""It also gives up once its own work, at about six flops for each entry of a list, is a tenth of the limit."""
_VARIABLE, _CLIQUE, _GONE = range(3)
_NODE = np.dtype(
    [(name, "i4") for name in ("kind", "length", "cliques", "degree", "after", "before", "seen", "outside")]
)
"""A variable's list has its `cliques` first, and then its other neighbours. `after` and `before` link the variables
of one degree. Of a clique's `degree` members, some lie `outside` the newest clique."""


class Ordering(NamedTuple):
    """The first pivots have sparse columns of at most these `counts`. The rest are one dense block."""

    order: np.ndarray
    counts: np.ndarray
    flops: float
    """In sparse flops."""

    @property
    def entries(self) -> float:
        return float(self.counts.sum()) + (len(self.order) - len(self.counts)) ** 2


def minimum_degree(indptr: np.ndarray, indices: np.ndarray, most_flops: float = math.inf) -> Ordering | None:
    """For a symmetric pattern with a full diagonal; or None if the factor's flops would exceed the limit."""
    size, nodes = len(indptr) - 1, np.zeros(len(indptr) - 1, _NODE)
    nodes["length"], nodes["degree"], nodes["seen"] = np.diff(indptr), np.diff(indptr) - 1, -1
    # Hubs would be visited at every step, so they are put last, and counted as full rows.
    hubs = nodes["degree"] > max(16, 10 * math.sqrt(size))
    nodes["kind"][hubs], (_, order, counts) = _GONE, (work := np.full((3, size), -1, np.int32))
    arrays = indptr.astype(np.int64), indices.astype(np.int32), np.empty(len(indices) + 2 * size, np.int32)
    done, flops = _eliminate(nodes, *arrays, work, int(hubs.sum()), float(most_flops))
    if flops > most_flops:
        return None
    order[done:] = np.flatnonzero(hubs | (nodes["kind"] == _VARIABLE))
    return Ordering(order, counts[:done], flops)


@kernel
def _eliminate(
    nodes: Any, starts: np.ndarray, lists: np.ndarray, pool: np.ndarray, work: np.ndarray, hubs: int, most: float
) -> tuple[int, float]:
    """Each pivot's neighbours become a clique, listed in `pool`, which absorbs the cliques that the pivot was in."""
    first, order, counts, done, used, least, flops = work[0], work[1], work[2], 0, 0, 0, 0.0
    visits = 0.0
    for i in range(len(nodes)):
        if nodes[i].kind == _VARIABLE:
            _link(nodes, first, i)
    for step in range(len(nodes)):
        while least < len(nodes) and first[least] < 0:
            least += 1
        if least == len(nodes) or least + hubs >= _DENSE_SHARE * (len(nodes) - done):
            break
        order[done] = p = first[least]
        _unlink(nodes, first, p)
        nodes[p].kind = _CLIQUE
        if used + len(nodes) > len(pool):
            used = _compact(nodes, starts, pool, order[:done])
        begin = used
        for k in range(nodes[p].length):
            other = lists[starts[p] + k]
            members = lists[starts[p] + k : starts[p] + k + 1]
            if k < nodes[p].cliques:
                members = pool[starts[other] : starts[other] + nodes[other].length * (nodes[other].kind == _CLIQUE)]
                nodes[other].kind = _GONE
            for i in members:
                if nodes[i].kind == _VARIABLE and nodes[i].seen != step:
                    nodes[i].seen, pool[used], used = step, i, used + 1
                    _unlink(nodes, first, i)
                    for clique in lists[starts[i] : starts[i] + nodes[i].cliques]:
                        node = nodes[clique]
                        node.seen, node.outside = step, (node.outside if node.seen == step else node.degree) - 1
        size = staying = used - begin
        for i in pool[begin:used]:
            visits += nodes[i].length
            if not _prune(nodes, lists[starts[i] :], i, p, step):
                order[done + 1 + size - staying], staying = i, staying - 1
        for count in range(size + hubs, staying + hubs - 1, -1):
            counts[done], done, flops = count, done + 1, flops + 0.5 * count * count
        # Later columns are seldom much shorter than this one.
        still = max(DENSE_FLOP * staying**3 / 6, 0.1 * (len(nodes) - done) * staying**2)
        if max(flops + still, _VISIT * visits) > most:
            return done, np.inf
        for i in pool[begin:used]:
            if nodes[i].kind == _VARIABLE:
                nodes[i].degree = min(nodes[i].degree + staying - 1, len(nodes) - done - 1)
                least = min(least, nodes[i].degree)
                _link(nodes, first, i)
        starts[p], nodes[p].length, nodes[p].degree = begin, size, staying
    return done, flops + DENSE_FLOP * float(len(nodes) - done) ** 3 / 6


@kernel
def _prune(nodes: Any, own: np.ndarray, i: int, pivot: int, step: int) -> bool:
    """Drop what the new clique covers from a member's list, and add the clique. With nothing else, it goes at once."""
    node, kept, cliques, degree = nodes[i], 0, 0, 0
    for k in range(node.length):
        other, is_clique = nodes[own[k]], k < node.cliques
        if is_clique and other.outside == 0:
            other.kind = _GONE
        if other.kind == _CLIQUE if is_clique else other.kind == _VARIABLE and other.seen != step:
            own[kept], kept, cliques = own[k], kept + 1, cliques + is_clique
            degree += other.outside if is_clique else 1
    own[kept] = own[cliques]
    own[cliques], node.length, node.cliques, node.degree = pivot, kept + 1, cliques + 1, min(node.degree, degree)
    node.kind = _VARIABLE if degree else _GONE
    return degree > 0


@kernel
def _compact(nodes: Any, starts: np.ndarray, pool: np.ndarray, pivots: np.ndarray) -> int:
    used = 0
    for p in pivots:
        if nodes[p].kind == _CLIQUE:
            members, starts[p], nodes[p].length = pool[starts[p] : starts[p] + nodes[p].length], used, nodes[p].degree
            for i in members:
                pool[used], used = i, used + (nodes[i].kind == _VARIABLE)
    return used


@kernel
def _link(nodes: Any, first: np.ndarray, i: int) -> None:
    node = nodes[i]
    node.before, node.after, first[node.degree] = -1, first[node.degree], i
    if node.after >= 0:
        nodes[node.after].before = i


@kernel
def _unlink(nodes: Any, first: np.ndarray, i: int) -> None:
    node = nodes[i]
    if node.after >= 0:
        nodes[node.after].before = node.before
    if node.before >= 0:
        nodes[node.before].after = node.after
    else:
        first[node.degree] = node.after
