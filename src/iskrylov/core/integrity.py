"""Noticing that a plugin has written to its inputs.

They are marked read-only, but compiled code need not heed that: LAPACK does not, given `overwrite_a` or `overwrite_b`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from iskrylov.core.posed import PosedProblem
from iskrylov.matrices.base import Matrix
from iskrylov.matrices.damped import DampedMatrix
from iskrylov.matrices.stored import StoredMatrix

_TABLE_WIDTH = 1021
"""A prime, so that no ordinary rearrangement of a matrix keeps every sum the same."""
_MOST_BYTES_KEPT_WHOLE = 2**15
"""Copying so few is quicker than summing them."""


class InputsChanged(ValueError):
    """A plugin wrote to A, b or x0. `names` says to which."""

    def __init__(self, names: Iterable[str], consequence: str = "") -> None:
        self.names = sorted(set(names))
        super().__init__(
            f"a plugin changed {' and '.join(self.names)}, which it may only read{consequence}. "
            "Work on a copy, and do not pass overwrite_a or overwrite_b to SciPy"
        )

    def __reduce__(self) -> Any:
        return InputsChanged, (self.names,)


class Checksums:
    """Of some arrays as they are now, each under its name. It reads them once, and copies no large one."""

    def __init__(self, arrays: Iterable[tuple[str, np.ndarray]]) -> None:
        self._sums = [(name, array, _checksum(array)) for name, array in arrays]

    def changed(self) -> list[str]:
        """The names of those that are no longer the same."""
        return [name for name, array, checksum in self._sums if _checksum(array) != checksum]


class InputCheck:
    """A `with` block that raises `InputsChanged` if a problem that it has been told to `watch` has changed.

    That error takes the place of any other, which the change may well have caused.
    """

    def __init__(self) -> None:
        self._checksums = Checksums(())

    def __enter__(self) -> "InputCheck":
        return self

    def __exit__(self, kind: type | None, *exception: object) -> None:
        if kind is None or issubclass(kind, Exception):
            self._verify()

    def watch(self, problem: PosedProblem) -> None:
        """Verify the last problem, and go on to this one."""
        self._verify()
        of_matrix = [("A", array) for array in arrays_of(problem.matrix)]
        self._checksums = Checksums([*of_matrix, ("b", problem.b), ("x0", problem.x0)])

    def _verify(self) -> None:
        names = self._checksums.changed()
        if names:
            raise InputsChanged(names)


def arrays_of(matrix: Matrix) -> list[np.ndarray]:
    """All that holds the matrix's entries in memory."""
    if isinstance(matrix, DampedMatrix):
        stacked = matrix.cache.get("explicit")
        return arrays_of(matrix.top) + ([] if stacked is None else arrays_of(stacked))
    if not isinstance(matrix, StoredMatrix):
        return []
    if not matrix.sparse:
        return [matrix.values]
    return [*matrix.rows, matrix.dense()] if matrix.small else list(matrix.rows)


def _checksum(array: np.ndarray) -> bytes:
    """Lay the bytes out as a table of 64-bit words, and sum its columns. What does not fill the table is kept whole."""
    if array.nbytes <= _MOST_BYTES_KEPT_WHOLE:
        return array.tobytes()
    raw = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    rows = len(raw) // (8 * _TABLE_WIDTH)
    if rows % 2 == 0:  # In an even number of rows, changing every sign would change no sum.
        rows -= 1
    in_table = rows * 8 * _TABLE_WIDTH
    table = raw[:in_table].view(np.uint64).reshape(rows, _TABLE_WIDTH)
    return table.sum(axis=0).tobytes() + raw[in_table:].tobytes()
