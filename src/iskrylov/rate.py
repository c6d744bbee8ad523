"""The rate in the paper's convergence theorem."""

import warnings
from itertools import islice
from typing import Any

import numpy as np

from iskrylov import registry
from iskrylov.api.arguments import Seed
from iskrylov.errors import require_memory, whole_number
from iskrylov.family.rows import is_independent
from iskrylov.family.sketch import checked_draw, explicit, is_selection
from iskrylov.lookup import make_sketch
from iskrylov.matrices.convert import as_matrix

_ROUNDING = 1e-14


def convergence_rate(
    A: Any, sketch: Any = "partition", *, block_size: int | None = None, samples: int = 1000, rng: Seed = None
) -> float:
    """1 − σ²min(H^½A), where H = E[SSᵀ/‖SᵀA‖₂²].

    For independent draws, each step shrinks the expected squared error by at least this factor, whatever the
    memory. For others the theorem says nothing: it warns, and treats them as independent.

    Args:
        A, sketch, block_size: As for `solve` with `is-krylov`.
        samples: If the sketch cannot list its outcomes, H is a mean of this many draws, which errs towards slow.
        rng: It also fixes a partition: a seed gives the one that `solve` uses with that seed.

    Returns:
        The rate, which is 1 if the sketch never sees some direction of A's row space.

    >>> round(iskrylov.convergence_rate(np.diag([1, 2]), "row"), 8)
    0.8
    """
    matrix = as_matrix(A, np.dtype(np.float64)).in_memory("convergence_rate")
    matrix = matrix.scaled(1 / matrix.frobenius) if matrix.frobenius else matrix
    m, n = matrix.shape
    samples = whole_number("samples", samples)
    sketch = make_sketch(sketch, block_size)
    generator = np.random.default_rng(rng)
    require_memory(4 * m * n * matrix.dtype.itemsize, "the SVD of A")
    # A in an orthonormal basis of its row space, so that only nonzero singular values remain.
    _, sigma, basis = np.linalg.svd(matrix.dense(), full_matrices=False)
    B = matrix.dense() @ basis[sigma > sigma[0] * max(m, n) * np.finfo(float).eps].conj().T
    if not B.size:
        return 0.0
    outcomes = sketch.outcomes(matrix.public, generator) if hasattr(sketch, "outcomes") else None
    if outcomes is None:
        outcomes = ((1 / samples, S) for S in islice(sketch.draws(matrix.public, generator), samples))
    if not is_independent(sketch, matrix):
        warnings.warn(
            f"the draws of {registry.name_of(sketch)} are not independent, so the theorem does not apply and this rate "
            "bounds nothing",
            stacklevel=2,
        )
    rank = B.shape[1]
    mean = np.zeros((rank, rank), B.dtype)  # BᴴHB.
    for chance, draw in outcomes:
        sketched, size_of_sketch = _sketched(checked_draw(draw, m), B)
        size = np.linalg.norm(sketched, 2) if sketched.size else 0.0
        if size > _ROUNDING * size_of_sketch:  # A sketch with SᵀA = 0 never moves x, and adds nothing.
            mean = mean + chance / size**2 * (sketched.conj().T @ sketched)
    return float(np.clip(1 - np.linalg.eigvalsh(mean)[0], 0, 1))


def _sketched(S: Any, B: np.ndarray) -> tuple[np.ndarray, float]:
    """SᴴB, and the size of S."""
    if is_selection(S):
        return B[S], 1.0
    S = explicit(S, len(B))
    return S.conj().T @ B, float(np.linalg.norm(S))
