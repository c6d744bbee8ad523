"""Linear algebra on Fractions. It shares no code with the solvers or their references, so it can supply the truth."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

Vectors = Sequence[np.ndarray]


def exact(values: Any) -> np.ndarray:
    """An array of Fractions. A float counts for its binary value."""
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values).astype(object))


def identity(n: int) -> np.ndarray:
    return exact(np.eye(n, dtype=int))


def echelon(A: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The reduced row echelon form, and its pivot columns."""
    R = A.copy()
    pivots: list[int] = []
    for column in range(R.shape[1]):
        top = len(pivots)
        candidates = [i for i in range(top, len(R)) if R[i, column]]
        if not candidates:
            continue
        R[[top, candidates[0]]] = R[[candidates[0], top]]
        R[top] = R[top] / R[top, column]
        for i in range(len(R)):
            if i != top and R[i, column]:
                R[i] = R[i] - R[i, column] * R[top]
        pivots.append(column)
    return R, pivots


def rank(A: np.ndarray) -> int:
    _, pivots = echelon(A)
    return len(pivots)


def inverse(A: np.ndarray) -> np.ndarray:
    R, pivots = echelon(np.hstack([A, identity(len(A))]))
    assert pivots == list(range(len(A))), "singular"
    return R[:, len(A) :]


def pinv(A: np.ndarray) -> np.ndarray:
    """From the rank factorization A = CR."""
    R, pivots = echelon(A)
    if not pivots:
        return A.T * 0
    C = A[:, pivots]
    R = R[: len(pivots)]
    return R.T @ inverse(R @ R.T) @ inverse(C.T @ C) @ C.T


def project(v: np.ndarray, vectors: Vectors) -> np.ndarray:
    """The orthogonal projection of v onto the span, by the normal equations."""
    if not len(vectors):
        return v * 0
    V = np.column_stack(vectors)
    R, pivots = echelon(np.column_stack([V.T @ V, V.T @ v]))
    coefficients = R[: len(pivots), -1]
    return V[:, pivots] @ coefficients + v * 0  # The sum of no terms is an int, and this makes it a Fraction.


def project_affine(point: np.ndarray, points: Vectors) -> np.ndarray:
    """The orthogonal projection onto the affine hull."""
    return points[0] + project(point - points[0], [other - points[0] for other in points[1:]])


def same_span(first: Vectors, second: Vectors) -> bool:
    return rank(np.array(first)) == rank(np.array(second)) == rank(np.array([*first, *second]))


def same_hull(first: Vectors, second: Vectors) -> bool:
    return same_span([np.append(p, exact([1])) for p in first], [np.append(p, exact([1])) for p in second])


def is_positive_definite(A: np.ndarray) -> bool:
    """By the pivots of symmetric elimination."""
    while len(A):
        if A[0, 0] <= 0:
            return False
        A = A[1:, 1:] - np.outer(A[1:, 0], A[0, 1:]) / A[0, 0]
    return True


def equal(first: Any, second: Any) -> bool:
    return np.shape(first) == np.shape(second) and bool(np.all(np.asarray(first) == np.asarray(second)))


def norm2(v: np.ndarray) -> Any:
    return v @ v
