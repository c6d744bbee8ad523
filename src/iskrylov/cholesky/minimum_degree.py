"""Approximate minimum degree (Amestoy, Davis and Duff, 1996).

Eliminating a variable joins its neighbours into a clique. The graph stores each clique as a list of its members, under
the number of the pivot that made it, and never stores its edges. Variables that come to have the same list are merged
into one, whose `weight` counts them.

SciPy has no such ordering apart from a factorization. This one gives up as soon as the factor is seen to be too dear.
"""

import math
from typing import Any

import numpy as np

from iskrylov.cholesky.hermitian import Hermitian, require_room, signed
from iskrylov.cholesky.supernodes import Tree, elimination_tree
from iskrylov.toolkit import helper, kernel

_DENSE_SHARE = 0.5
"""Once the sparsest column is this full, the order of the rest hardly matters."""
_FLOPS_PER_VISIT = 3000.0
"""Visiting an entry of a list takes as long as about 300 flops of a factor, and may take a tenth of the limit."""
_SHARE_AS_LONG = 0.2
"""At least this share of the later columns is taken to be as long as the present one."""

# A variable is a hub if it has more neighbours than this, than this many times the mean, and than this many times √n.
_LEAST_HUB_DEGREE = 16
_HUB_DEGREE_OVER_MEAN = 4
_HUB_DEGREE_OVER_ROOT = 2.5

_BUCKETS = 4096
"""For the hashes of one clique's members. It is a power of two."""
_VARIABLE, _CLIQUE, _GONE = range(3)
_NONE = -1
_NODE = np.dtype(
    [
        ("start", "i8"),  # Of its list: in `lists` while it is a variable, and in `pool` once it is a clique.
        ("length", "i4"),  # Of its list.
        ("kind", "i4"),
        ("cliques", "i4"),  # A variable's list has this many cliques first, and then its other neighbours.
        ("weight", "i4"),  # How many variables it stands for.
        ("degree", "i4"),  # A bound on the weight of a variable's neighbours; or the weight of a clique's members.
        ("after", "i4"),  # The next variable of the same degree; or for a member of the new clique, of the same hash.
        ("before", "i4"),  # The previous one of the same degree; or for such a member, the hash of its list.
        ("seen", "i4"),  # The last step at which it was next to the new clique.
        ("outside", "i4"),  # The weight of a clique's members that are not in the new clique.
        ("label", "i4"),  # A random number, for hashing lists.
    ]
)


def minimum_degree(G: Hermitian, most_flops: float = math.inf) -> Tree | None:
    """None means that the factor's flops were seen to exceed the limit."""
    size = G.size
    lengths = np.diff(G.indptr)
    # Hubs would be visited at every step, so they are put last.
    usual_degree = len(G.indices) / size
    is_hub = lengths > max(_LEAST_HUB_DEGREE, _HUB_DEGREE_OVER_MEAN * usual_degree, _HUB_DEGREE_OVER_ROOT * size**0.5)

    nodes = np.empty(size, _NODE).view((np.record, _NODE))  # Its fields read as attributes even without the JIT.
    labels = np.random.PCG64(0).random_raw(size) >> 33
    lists = G.indices.copy()
    pool = np.empty(len(lists) + 2 * size, np.uint32)
    first_of_degree, order = np.full((2, size), _NONE, np.int32)
    first_of_hash = np.full(_BUCKETS, _NONE, np.int32)
    next_merged = np.arange(size, dtype=np.uint32)
    done, flops, entries = _eliminate(
        G.indptr,
        is_hub,
        labels,
        nodes,
        lists,
        pool,
        first_of_degree,
        first_of_hash,
        next_merged,
        order,
        float(most_flops),
    )
    dense = size - done
    if flops + dense**3 / 3 > most_flops:
        return None
    require_room(entries + dense**2 / 2, G)  # Counting the entries exactly takes a step for each.
    is_left = np.ones(size, bool)
    is_left[order[:done]] = False
    order[done:] = np.concatenate([np.flatnonzero(is_left & ~is_hub), np.flatnonzero(is_hub)])
    return elimination_tree(G, order)


@kernel
def _eliminate(
    indptr: np.ndarray,
    is_hub: np.ndarray,
    labels: np.ndarray,
    nodes: Any,
    lists: np.ndarray,
    pool: np.ndarray,
    first_of_degree: np.ndarray,
    first_of_hash: np.ndarray,
    next_merged: np.ndarray,
    order: np.ndarray,
    most_flops: float,
) -> tuple[int, float, float]:
    """Fill `order` until the rest is dense. Return how far that was, and the flops and the entries of those columns.

    The flops are infinite if it gives up. `next_merged` joins the variables that one node stands for into a ring.
    """
    size = len(nodes)
    hubs = 0
    for i in range(size):
        node = nodes[i]
        node.start = indptr[i]
        node.length = indptr[i + 1] - indptr[i]
        node.cliques = 0
        node.weight = 1
        node.degree = max(0, node.length - 1)
        node.seen = _NONE
        node.label = labels[i]
        if is_hub[i]:
            node.kind = _GONE
            hubs += 1
        else:
            node.kind = _VARIABLE
            _link(nodes, first_of_degree, i)

    # With a literal 0, Numba would compile each helper twice: for that literal, and for any integer.
    done = signed(0)
    pool_used = signed(0)
    least_degree = signed(0)
    flops = entries = visits = 0.0
    for step in range(size):
        while least_degree < size and first_of_degree[least_degree] == _NONE:
            least_degree += 1
        if least_degree == size or least_degree >= _DENSE_SHARE * (size - hubs - done):
            break
        pivot = signed(first_of_degree[least_degree])
        _unlink(nodes, first_of_degree, pivot)
        clique = nodes[pivot]
        clique.kind = _CLIQUE
        if pool_used + size > len(pool):
            pool_used = _compact(nodes, pool, order, done)
        start = pool_used
        end = _form_clique(nodes, lists, pool, first_of_degree, pivot, start, step)

        staying = 0
        for place in range(start, end):
            i = signed(pool[place])
            visits += nodes[i].length
            if _prune(nodes, lists, i, pivot, step):
                staying += nodes[i].weight
                _merge(nodes, next_merged, _twin(nodes, first_of_hash, i), i)
            else:  # A member with no neighbour outside the clique is eliminated along with the pivot.
                _merge(nodes, next_merged, pivot, i)

        i = pivot
        for own_rows in range(clique.weight, 0, -1):
            order[done] = i
            done += 1
            i = signed(next_merged[i])
            column_length = float(staying + own_rows)
            flops += column_length * column_length
            entries += column_length
        later_columns = max(staying / 3, _SHARE_AS_LONG * (size - done))
        if max(flops + later_columns * staying * staying, _FLOPS_PER_VISIT * visits) > most_flops:
            return done, np.inf, entries

        for place in range(start, end):
            i = signed(pool[place])
            node = nodes[i]
            if node.kind != _VARIABLE:
                continue
            first_of_hash[node.before & (_BUCKETS - 1)] = _NONE
            node.degree = max(0, min(node.degree + staying, size - done) - node.weight)
            least_degree = min(least_degree, node.degree)
            _link(nodes, first_of_degree, i)
            pool[pool_used] = i
            pool_used += 1
        clique.start = start
        clique.length = pool_used - start
        clique.degree = staying
    return done, flops, entries


@helper
def _form_clique(
    nodes: Any, lists: np.ndarray, pool: np.ndarray, first_of_degree: np.ndarray, pivot: int, end: int, step: int
) -> int:
    """Append the pivot's neighbours to the pool at `end`, and return the new end. It absorbs the pivot's cliques.

    On the way, weigh the members of each clique nearby that lie `outside` the new one.
    """
    for k in range(nodes[pivot].length):
        neighbours = lists
        start = nodes[pivot].start + k
        length = 1
        if k < nodes[pivot].cliques:
            absorbed = nodes[lists[start]]
            neighbours = pool
            start = absorbed.start
            length = absorbed.length if absorbed.kind == _CLIQUE else 0
            absorbed.kind = _GONE

        for place in range(start, start + length):
            i = signed(neighbours[place])
            member = nodes[i]
            if member.kind != _VARIABLE or member.seen == step:
                continue
            member.seen = step
            pool[end] = i
            end += 1
            _unlink(nodes, first_of_degree, i)
            for entry in range(member.start, member.start + member.cliques):
                clique = nodes[lists[entry]]
                outside = clique.outside if clique.seen == step else clique.degree
                clique.outside = outside - member.weight
                clique.seen = step
    return end


@helper
def _prune(nodes: Any, lists: np.ndarray, i: int, pivot: int, step: int) -> bool:
    """Drop what the new clique covers from a member's list, and add that clique. Say whether anything else is left."""
    node = nodes[i]
    start = node.start
    kept = cliques = degree = hashed = 0
    for k in range(node.length):
        number = lists[start + k]
        other = nodes[number]
        if k < node.cliques:
            if other.outside == 0:
                other.kind = _GONE
            if other.kind != _CLIQUE:
                continue
            cliques += 1
            degree += other.outside
        else:
            if other.kind != _VARIABLE or other.seen == step:
                continue
            degree += other.weight
        hashed ^= other.label
        lists[start + kept] = number
        kept += 1

    lists[start + kept] = lists[start + cliques]  # The first variable moves to the end, to make room for the clique.
    lists[start + cliques] = pivot
    node.length = kept + 1
    node.cliques = cliques + 1
    node.degree = min(node.degree, degree)
    node.before = hashed
    return kept > 0


@helper
def _twin(nodes: Any, first_of_hash: np.ndarray, i: int) -> int:
    """An earlier member of the new clique with the same list; or else i, which is noted for the later ones.

    Lists with the same hash and length are taken to be equal. A mistake would only make the order a little worse.
    """
    node = nodes[i]
    bucket = node.before & (_BUCKETS - 1)
    other = first_of_hash[bucket]
    while other != _NONE:
        if nodes[other].before == node.before and nodes[other].length == node.length:
            return other
        other = nodes[other].after
    node.after = first_of_hash[bucket]
    first_of_hash[bucket] = i
    return i


@helper
def _merge(nodes: Any, next_merged: np.ndarray, principal: int, i: int) -> None:
    """Let the principal node stand for i too."""
    if principal == i:
        return
    nodes[principal].weight += nodes[i].weight
    nodes[i].kind = _GONE
    next_merged[principal], next_merged[i] = next_merged[i], next_merged[principal]


@helper
def _compact(nodes: Any, pool: np.ndarray, order: np.ndarray, done: int) -> int:
    """Move the lists of the live cliques to the front of the pool. Return their total length."""
    used = 0
    for k in range(done):
        clique = nodes[order[k]]
        if clique.kind != _CLIQUE:
            continue
        start = clique.start
        clique.start = used
        for place in range(start, start + clique.length):
            pool[used] = pool[place]
            used += 1
    return used


@helper
def _link(nodes: Any, first_of_degree: np.ndarray, i: int) -> None:
    """Put a variable at the front of the list of those with its degree."""
    node = nodes[i]
    node.before = _NONE
    node.after = first_of_degree[node.degree]
    first_of_degree[node.degree] = i
    if node.after != _NONE:
        nodes[node.after].before = i


@helper
def _unlink(nodes: Any, first_of_degree: np.ndarray, i: int) -> None:
    node = nodes[i]
    if node.after != _NONE:
        nodes[node.after].before = node.before
    if node.before != _NONE:
        nodes[node.before].after = node.after
    else:
        first_of_degree[node.degree] = node.after
