"""Householder QR with column pivoting, kept in LAPACK's own form."""

import threading

import numpy as np

_TALL, _WORTH_BLOCKING = 2, 2e7
_reflecting = threading.Lock()
"""LAPACK writes to the reflectors while it applies them."""


class PivotedQr:
    """B[:, order] = QR. Where rows differ widely in size, `graded` sorts them, and each then keeps its own digits."""

    def __init__(self, B: np.ndarray, graded: bool = False) -> None:
        from scipy.linalg import get_lapack_funcs

        m, n = B.shape
        self._rows = np.argsort(-abs(B).max(axis=1), kind="stable") if graded else None
        B = np.array(B if self._rows is None else B[self._rows], order="F")
        self._adjoint, reflect = ("C", "unmqr") if B.dtype.kind == "c" else ("T", "ormqr")
        names = "geqrf", "geqp3", reflect, "trtrs"
        plain, pivoted, self._reflect, self._substitute = get_lapack_funcs(names, (B,))
        self._stages, self._m, room = [], m, 64 * (n + 2)
        # Pivoting halves the speed, so a tall matrix is first made square.
        if not graded and m >= _TALL * n and m * n * n > _WORTH_BLOCKING:
            B, scalars = plain(B, lwork=room, overwrite_a=True)[:2]
            self._stages.append((B, scalars))
            B = np.asfortranarray(np.triu(B[:n]))
        B, order, scalars = pivoted(B, lwork=room, overwrite_a=True)[:3]
        self._stages.append((B[:, : len(scalars)], scalars))
        self.order, self.R = order - 1, np.triu(B[: len(scalars)])
        self.keep(len(scalars))

    def keep(self, rank: int) -> None:
        """From now on, use only the first `rank` columns."""
        self.rank, self._triangle = rank, np.asfortranarray(self.R[:rank, :rank])

    def rotated(self, v: np.ndarray) -> np.ndarray:
        """Qᴴv, for the whole square Q. Here and below, v is a matrix of columns."""
        return self._reflected(v.copy() if self._rows is None else v[self._rows], self._adjoint, self._stages)

    def unrotated(self, v: np.ndarray) -> np.ndarray:
        """Qv, where v is padded with zeros."""
        out = np.zeros((self._m, v.shape[1]), v.dtype)
        out[: len(v)] = v
        self._reflected(out, "N", self._stages[::-1])
        if self._rows is not None:
            out[self._rows] = out.copy()
        return out

    def _reflected(self, v: np.ndarray, how: str, stages: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        with _reflecting:
            for reflectors, scalars in stages:
                head = v[: len(reflectors)]
                head[:] = self._reflect("L", how, reflectors, scalars, head, max(1, v.shape[1] * 32))[0]
        return v

    def divided(self, v: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """R⁻¹v or R⁻ᴴv, for the triangle that is kept."""
        return self._substitute(self._triangle, v, trans=2 * adjoint)[0]

    def augmented(self, f: np.ndarray, g: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
        """z and r with r + Bz = f and Bᴴr = g, on the columns kept. With no g, the least-squares z alone."""
        d, kept = self.rotated(f), self.order[: self.rank]
        z = np.zeros((len(self.order), f.shape[1]), d.dtype)
        if g is None:
            z[kept] = self.divided(d[: self.rank])
            return z, None
        h = self.divided(g[kept], adjoint=True)
        z[kept], d[: self.rank] = self.divided(d[: self.rank] - h), h
        return z, self.unrotated(d)
