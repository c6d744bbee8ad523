"""QR for least squares with stiff weights, where heavy rows may depend on each other and disagree.

Rounding would make such a row seem to have a small part outside the span of the heavy ones. Its large residual would
then pull on the unknowns that only light rows determine. So the unknowns are rotated to lay that part bare, and it is
set to zero. The idea is Hough and Vavasis's, in "Complete orthogonal decomposition for weighted least squares" (1997).
"""

import numpy as np

from iskrylov.linalg.householder import PivotedQr

_ROUNDING = 32 * np.finfo(float).eps
"""Of a rotated entry, as a share of the largest in its row."""
_HEAVY = 100.0
"""The harm grows with the square of a dependent row's weight, over that of the lightest row that is needed."""
_MOST_DECADES = 10
"""The rotation is chosen with the weights brought within this range, so that no row is under another's rounding."""


class RotatedQr:
    """B[row_order]·rotation = QR. The independent rows come first, so that no pivot falls on a large residual."""

    def __init__(self, B: np.ndarray, rows: PivotedQr) -> None:
        self._row_order = rows.order
        self._rotation = rows.q_times(np.eye(B.shape[1], dtype=B.dtype))
        rotated = B @ self._rotation
        rotated[abs(rotated) <= _ROUNDING * abs(B).max(axis=1, keepdims=True)] = 0
        self._qr = PivotedQr(rotated[self._row_order])

    def q_times(self, v: np.ndarray) -> np.ndarray:
        """As for `PivotedQr`."""
        product = self._qr.q_times(v)
        product[self._row_order] = product.copy()
        return product

    def solve_augmented(self, f: np.ndarray, g: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
        """As for `PivotedQr`."""
        if g is not None:
            g = self._rotation.conj().T @ g
        y, r = self._qr.solve_augmented(f[self._row_order], g)
        if r is not None:
            r[self._row_order] = r.copy()
        return self._rotation @ y, r


def stiff_qr(B: np.ndarray) -> PivotedQr | RotatedQr:
    """For a B of full column rank. It is rotated only where that is needed, and does no harm."""
    rank = B.shape[1]
    sizes = abs(B).max(axis=1)
    rows = PivotedQr(_with_milder_weights(B, sizes).conj().T)
    is_heavy = sizes > _HEAVY * sizes[rows.order[:rank]].min()
    has_heavy_dependent_rows = is_heavy[rows.order[rank:]].any()
    if has_heavy_dependent_rows and not _has_graded_columns(B[is_heavy] / sizes[is_heavy, np.newaxis]):
        return RotatedQr(B, rows)
    return PivotedQr(B, graded=True)


def _has_graded_columns(unit_rows: np.ndarray) -> bool:
    """The small entries of a row then matter, and a rotation would lose them among the large ones."""
    largest = abs(unit_rows).max(axis=0)
    return bool(((largest > 0) & (largest < 1 / _HEAVY)).any())


def _with_milder_weights(B: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The rows keep their order of size."""
    sizes = np.where(sizes > 0, sizes, sizes.max())[:, np.newaxis]
    decades = np.log10(sizes) - np.log10(sizes.max())
    decades *= _MOST_DECADES / max(_MOST_DECADES, -decades.min())
    return B / sizes * 10**decades
