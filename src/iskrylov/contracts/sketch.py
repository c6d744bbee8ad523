"""The contract that every sketch keeps."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from iskrylov.matrices.layout import selection


class Sketch(ABC):
    """A source of sketching matrices S₀, S₁, … Its constructor's arguments are its options."""

    independent = True
    """Whether the draws are independent and alike, as the convergence theorem assumes."""

    @abstractmethod
    def draws(self, A: Any, rng: np.random.Generator) -> Iterator[Any]:
        """Yield one S for each iteration, without end.

        S has m rows. It may be an array, a sparse matrix or a LinearOperator. A 1-D array of integers
        stands for those columns of the identity, and only those rows of A are then read.
        """

    def outcomes(self, A: Any, rng: np.random.Generator) -> Iterable[tuple[float, Any]] | None:
        """Each possible S after its probability, if there are few enough to list. This makes the rate exact."""
        return None


def is_selection(S: Any) -> bool:
    """Whether a draw is a list of rows."""
    return isinstance(S, np.ndarray) and S.ndim == 1 and S.dtype.kind in "iu"


def checked_draw(S: Any, m: int) -> Any:
    """A draw as a list of rows, or as something with m rows that multiplies vectors."""
    if not hasattr(S, "shape") or isinstance(S, np.matrix):
        S = np.asarray(S)
    if is_selection(S):
        if len(S) and not 0 <= S.min() <= S.max() < m:
            raise ValueError(f"the sketch chose a row outside 0 to {m - 1}")
        return S
    if len(S.shape) == 1:
        S = S.reshape(-1, 1)
    if len(S.shape) != 2 or S.shape[0] != m:
        raise ValueError(f"a sketch must yield an S with m = {m} rows, not one of shape {S.shape}")
    return S


def explicit(S: Any, m: int) -> np.ndarray:
    """A draw as a dense matrix."""
    S = checked_draw(S, m)
    return selection(S, m) if is_selection(S) else np.asarray(S @ np.eye(S.shape[1]))
