"""The pattern of a Cholesky factor L, cut into supernodes: runs of columns that are stored as one dense block.

The parent of a column in the elimination tree is the row of its first entry below the diagonal. Row i of L has an entry
in each column on the way up that tree from an entry of G's row i (Liu, 1990).
"""

from typing import NamedTuple

import numpy as np

from iskrylov.cholesky.hermitian import Hermitian, Size
from iskrylov.toolkit import kernel

NONE = -1
_MOST_COLUMNS = 256
"""This bounds the workspace, and the part of a block that lies unused above the diagonal."""
_ZEROS_ALWAYS_ALLOWED = 48
_SHARE_OF_ZEROS = 0.1
"""Columns whose patterns differ may share a block, if no more than this much of it is zero."""


class Tree(NamedTuple):
    """The elimination tree of G in this `order`, and how many entries each column of L has below the diagonal."""

    order: np.ndarray
    parents: np.ndarray
    counts: np.ndarray
    size: Size


class Supernodes(NamedTuple):
    """They are numbered so that each subtree is a run, which ends with its root.

    Attributes:
        order, places: Column j of L is for row `order[j]` of G, and row i of G is for column `places[i]`.
        columns: Supernode s has those from `columns[s]` up to `columns[s + 1]`. Each array of starts is read likewise.
        row_starts, rows: The rows of its block, in order. The first are its own columns.
        value_starts: Where its block is stored, by columns.
        update_starts, sources, offsets: The earlier supernodes that have rows among its columns, and how far down
            their blocks those begin.
        parents: Its parent in the tree of supernodes, or −1.
    """

    order: np.ndarray
    places: np.ndarray
    columns: np.ndarray
    row_starts: np.ndarray
    rows: np.ndarray
    value_starts: np.ndarray
    update_starts: np.ndarray
    sources: np.ndarray
    offsets: np.ndarray
    parents: np.ndarray


def elimination_tree(G: Hermitian, order: np.ndarray) -> Tree:
    order = order.astype(np.uint32)
    parents, last_seen_in = np.full((2, G.size), NONE, np.int32)
    counts = np.zeros(G.size, np.int32)
    _count(G.indptr, G.indices, order, inverse_of(order), parents, counts, last_seen_in)
    lengths = counts + 1.0
    return Tree(order, parents, counts, Size(float(np.einsum("i,i", lengths, lengths)), float(lengths.sum())))


def supernodes_of(G: Hermitian, tree: Tree) -> Supernodes:
    """The columns are put in a new order, with the same fill."""
    size = G.size
    widths = np.ones(size, np.int64)
    subtree_sizes = np.ones(size, np.int64)
    _amalgamate(tree.parents, tree.counts, widths, subtree_sizes, np.zeros(size, np.int64))
    tops, new_places, free_in_block, free_below = np.empty((4, size), np.int64)
    _postorder(tree.parents, widths, subtree_sizes, tops, new_places, free_in_block, free_below)
    old_places = inverse_of(new_places)
    order = tree.order[old_places]
    places = inverse_of(order)

    last_columns = old_places[widths[old_places] > 0]
    count = len(last_columns)
    widths = widths[last_columns]
    heights = widths + tree.counts[last_columns]
    owners = np.arange(count, dtype=np.uint32).repeat(widths)
    parent_columns = tree.parents[last_columns]
    parents = np.where(parent_columns == NONE, NONE, owners[new_places[parent_columns]].astype(np.int64))

    row_starts = _starts(heights)
    rows, sources, offsets = (np.empty(row_starts[-1], np.uint32) for _ in range(3))
    pattern = Supernodes(
        order=order,
        places=places,
        columns=_starts(widths),
        row_starts=row_starts,
        rows=rows,
        value_starts=_starts(widths * heights),
        update_starts=np.zeros(count + 1, np.int64),
        sources=sources,
        offsets=offsets,
        parents=parents,
    )
    _find_rows(G.indptr, G.indices, pattern, owners, row_starts[:-1].copy())
    updates = pattern.update_starts[-1]
    return pattern._replace(sources=sources[:updates].copy(), offsets=offsets[:updates].copy())


def inverse_of(permutation: np.ndarray) -> np.ndarray:
    inverse = np.empty(len(permutation), np.uint32)
    inverse[permutation] = np.arange(len(permutation), dtype=np.uint32)
    return inverse


def _starts(lengths: np.ndarray) -> np.ndarray:
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


@kernel
def _count(
    indptr: np.ndarray,
    indices: np.ndarray,
    order: np.ndarray,
    places: np.ndarray,
    parents: np.ndarray,
    counts: np.ndarray,
    last_seen_in: np.ndarray,
) -> None:
    """Build the tree and the counts, a row of L at a time."""
    for i in range(len(order)):
        for entry in range(indptr[order[i]], indptr[order[i] + 1]):
            j = places[indices[entry]]
            while j < i and last_seen_in[j] != i:
                last_seen_in[j] = i
                counts[j] += 1
                if parents[j] == NONE:
                    parents[j] = i
                j = np.uint32(parents[j])


@kernel
def _amalgamate(
    parents: np.ndarray, counts: np.ndarray, widths: np.ndarray, subtree_sizes: np.ndarray, zeros: np.ndarray
) -> None:
    """Join each supernode to its parent's, if that stores few `zeros` (Ashcraft and Grimes, 1989).

    A supernode's width ends up with its top column, and its other columns have a width of 0.
    """
    for j in range(len(parents)):
        parent = parents[j]
        if parent == NONE:
            continue
        subtree_sizes[parent] += subtree_sizes[j]
        width = widths[j] + widths[parent]
        new_zeros = widths[j] * (widths[parent] + counts[parent] - counts[j])
        all_zeros = zeros[j] + zeros[parent] + new_zeros
        entries = width * (counts[parent] + width / 2)
        if width <= _MOST_COLUMNS and all_zeros <= _ZEROS_ALWAYS_ALLOWED + _SHARE_OF_ZEROS * entries:
            widths[parent] = width
            zeros[parent] = all_zeros
            widths[j] = 0


@kernel
def _postorder(
    parents: np.ndarray,
    widths: np.ndarray,
    subtree_sizes: np.ndarray,
    tops: np.ndarray,
    new_places: np.ndarray,
    free_in_block: np.ndarray,
    free_below: np.ndarray,
) -> None:
    """Give each subtree a run of places, with its top supernode at the end. Runs are filled from their ends."""
    free_for_roots = len(parents)
    for j in range(len(parents) - 1, -1, -1):
        if widths[j] == 0:
            tops[j] = tops[parents[j]]
        else:
            tops[j] = j
            if parents[j] == NONE:
                end = free_for_roots
                free_for_roots -= subtree_sizes[j]
            else:
                end = free_below[tops[parents[j]]]
                free_below[tops[parents[j]]] -= subtree_sizes[j]
            free_in_block[j] = end
            free_below[j] = end - widths[j]
        free_in_block[tops[j]] -= 1
        new_places[j] = free_in_block[tops[j]]


@kernel
def _find_rows(
    indptr: np.ndarray, indices: np.ndarray, pattern: Supernodes, owners: np.ndarray, row_ends: np.ndarray
) -> None:
    """Fill in the rows and the updates. Each row is added to the supernodes on the way up to its own."""
    order, places, columns, row_starts, rows, _, update_starts, sources, offsets, parents = pattern
    updates = 0
    for target in range(len(row_ends)):
        first = columns[target]
        for i in range(first, columns[target + 1]):
            rows[row_ends[target]] = i
            row_ends[target] += 1
            row = order[i]
            for entry in range(indptr[row], indptr[row + 1]):
                source = np.int64(owners[places[indices[entry]]])
                while source < target:
                    end = row_ends[source]
                    if rows[end - 1] == i:
                        break
                    if rows[end - 1] < first:
                        sources[updates] = source
                        offsets[updates] = end - row_starts[source]
                        updates += 1
                    rows[end] = i
                    row_ends[source] += 1
                    source = parents[source]
        update_starts[target + 1] = updates
