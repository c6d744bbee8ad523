"""Householder QR with column pivoting, kept in LAPACK's own form."""

import threading
from typing import NamedTuple

import numpy as np

# Pivoting halves the speed, so a matrix is first made square if it is this tall and takes this many flops.
_TALL = 2
_FLOPS_WORTH_TWO_STAGES = 2e7
_LAPACK_BLOCK_SIZE = 64
_WORK_PER_COLUMN = 32
_reflecting = threading.Lock()
"""LAPACK writes to the reflectors while it applies them."""


class _Reflectors(NamedTuple):
    vectors: np.ndarray
    scalars: np.ndarray


class PivotedQr:
    """B[:, order] = QR. Where rows differ widely in size, `graded` sorts them, and each then keeps its own digits.

    Its methods take a matrix of columns, and not a vector.
    """

    def __init__(self, B: np.ndarray, graded: bool = False) -> None:
        from scipy.linalg import get_lapack_funcs

        m, n = B.shape
        self._m = m
        self._row_order = None
        if graded:
            self._row_order = np.argsort(-abs(B).max(axis=1), kind="stable")
            B = B[self._row_order]
        B = np.array(B, order="F")

        is_complex = B.dtype.kind == "c"
        self._adjoint = "C" if is_complex else "T"
        names = ("geqrf", "geqp3", "unmqr" if is_complex else "ormqr", "trtrs")
        plain_qr, pivoted_qr, self._reflect, self._substitute = get_lapack_funcs(names, (B,))

        workspace = _LAPACK_BLOCK_SIZE * (n + 2)
        self._stages: list[_Reflectors] = []
        if not graded and m >= _TALL * n and m * n * n > _FLOPS_WORTH_TWO_STAGES:
            B, scalars, *_ = plain_qr(B, lwork=workspace, overwrite_a=True)
            self._stages.append(_Reflectors(B, scalars))
            B = np.asfortranarray(np.triu(B[:n]))
        B, pivots, scalars, *_ = pivoted_qr(B, lwork=workspace, overwrite_a=True)
        size = len(scalars)
        self._stages.append(_Reflectors(B[:, :size], scalars))
        self.order = pivots - 1  # LAPACK counts from 1.
        self.R = np.triu(B[:size])
        self.keep(size)

    def keep(self, rank: int) -> None:
        """From now on, use only the first `rank` columns."""
        self.rank = rank
        self._triangle = np.asfortranarray(self.R[:rank, :rank])

    def q_adjoint_times(self, v: np.ndarray) -> np.ndarray:
        """Qᴴv, for the whole square Q."""
        product = v.copy() if self._row_order is None else v[self._row_order]
        self._apply(self._stages, self._adjoint, product)
        return product

    def q_times(self, v: np.ndarray) -> np.ndarray:
        """Qv, where v is padded with zeros."""
        product = np.zeros((self._m, v.shape[1]), v.dtype)
        product[: len(v)] = v
        self._apply(self._stages[::-1], "N", product)
        if self._row_order is not None:
            product[self._row_order] = product.copy()
        return product

    def r_solve(self, v: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """R⁻¹v or R⁻ᴴv, for the triangle that is kept."""
        solved, _ = self._substitute(self._triangle, v, trans=2 if adjoint else 0)
        return solved

    def solve_augmented(self, f: np.ndarray, g: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
        """z and r with r + Bz = f and Bᴴr = g, on the columns kept. With no g, the least-squares z alone."""
        rank = self.rank
        kept = self.order[:rank]
        d = self.q_adjoint_times(f)
        z = np.zeros((len(self.order), f.shape[1]), d.dtype)
        if g is None:
            z[kept] = self.r_solve(d[:rank])
            return z, None
        h = self.r_solve(g[kept], adjoint=True)
        z[kept] = self.r_solve(d[:rank] - h)
        d[:rank] = h
        return z, self.q_times(d)

    def _apply(self, stages: list[_Reflectors], transpose: str, v: np.ndarray) -> None:
        workspace = max(1, v.shape[1] * _WORK_PER_COLUMN)
        with _reflecting:
            for vectors, scalars in stages:
                head = v[: len(vectors)]
                head[:] = self._reflect("L", transpose, vectors, scalars, head, workspace)[0]
