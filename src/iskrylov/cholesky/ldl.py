"""LDLᴴ of a sparse Hermitian matrix, a row at a time (Davis, 2005), with its last block left to LAPACK."""

from typing import Any

import numpy as np

from iskrylov import NotApplicable
from iskrylov.cholesky.ordering import Ordering
from iskrylov.toolkit import interruptible, kernel, require_memory

_WORTH_A_THREAD = 3e7


class NotDefinite(NotApplicable):
    """A pivot was not positive."""


class Ldl:
    """G is given by its CSR arrays, and must be positive definite."""

    def __init__(self, G: tuple[np.ndarray, np.ndarray, np.ndarray], ordering: Ordering) -> None:
        from scipy.linalg import get_blas_funcs, get_lapack_funcs

        (order, counts, flops), dtype = ordering, G[2].dtype
        require_memory((4 + dtype.itemsize) * ordering.entries, f"a Cholesky factor of {ordering.entries:.2g} entries")
        starts, places = np.cumsum(counts, dtype=np.int64) - counts, np.empty_like(order)
        places[order], self._order, rest = np.arange(len(order)), order, len(order) - len(counts)
        self._L = starts, starts.copy(), np.empty(counts.sum(), np.uint32), np.empty(counts.sum(), dtype)
        self._pivots, block = np.empty(len(counts)), np.zeros((rest, rest), dtype)
        scratch = np.zeros(len(order), dtype), np.full((3, len(order)), -1, np.int32)

        def factor() -> None:
            _factor(*G, order, places, *self._L, self._pivots, block, *scratch)

        interruptible(factor) if flops > _WORTH_A_THREAD else factor()
        self._block, failed = get_lapack_funcs("potrf", dtype=dtype)(block.T, overwrite_a=True, clean=False)
        self._substitute = get_blas_funcs("trsv", dtype=dtype)
        if failed or not (self._pivots > 0).all():
            raise NotDefinite("the matrix to be factored is not positive definite")

    def solve(self, v: np.ndarray) -> np.ndarray:
        """G⁻¹v."""
        y, out, first = v.astype(self._block.dtype)[self._order], np.empty(len(v), self._block.dtype), len(self._pivots)
        _forward(*self._L, self._pivots, y)
        if len(self._block):
            y[first:] = self._substitute(self._block, self._substitute(self._block, y[first:], trans=2))
        _backward(*self._L, y)
        out[self._order] = y
        return out


@kernel
def _factor(
    indptr: Any,
    indices: Any,
    data: Any,
    order: Any,
    places: Any,
    starts: Any,
    ends: Any,
    rows: Any,
    L: Any,
    D: Any,
    block: Any,
    y: Any,
    work: Any,
) -> None:
    """Row k of L is a sparse triangular solve, whose pattern comes from walking up the elimination tree."""
    parent, seen, stack, sparse = work[0], work[1], work[2], len(D)
    for k in range(len(order)):
        top, seen[k] = len(order), k
        for entry in range(indptr[order[k]], indptr[order[k] + 1]):
            j, depth = places[indices[entry]], 0
            if j > k:
                continue
            y[j] = np.conj(data[entry])
            while j < sparse and seen[j] != k:
                parent[j] = k if parent[j] < 0 else parent[j]
                stack[depth], seen[j], depth = j, k, depth + 1
                j = parent[j]
            for walked in range(depth - 1, -1, -1):
                stack[top - 1], top = stack[walked], top - 1
        for j in stack[top:]:
            value, y[j] = y[j], 0
            for entry in range(np.uint64(starts[j]), np.uint64(ends[j])):
                y[rows[entry]] -= L[entry] * value
            rows[ends[j]], L[ends[j]] = k, np.conj(value) / D[j]
            y[k] -= L[ends[j]] * value
            ends[j] += 1
        if k < sparse:
            D[k], y[k] = y[k].real, 0
        for j in range(sparse, k + 1):
            block[k - sparse, j - sparse], y[j] = y[j], 0


@kernel
def _forward(starts: Any, ends: Any, rows: Any, L: Any, D: Any, y: Any) -> None:
    for j in range(len(D)):
        value, y[j] = y[j], y[j] / D[j]
        for entry in range(np.uint64(starts[j]), np.uint64(ends[j])):
            y[rows[entry]] -= L[entry] * value


@kernel
def _backward(starts: Any, ends: Any, rows: Any, L: Any, y: Any) -> None:
    for j in range(len(starts) - 1, -1, -1):
        total = y[j]
        for entry in range(np.uint64(starts[j]), np.uint64(ends[j])):
            total -= np.conj(L[entry]) * y[rows[entry]]
        y[j] = total
