"""Matrices whose difficulty lies in their rows or their sparsity."""

import numpy as np
import scipy.sparse

from iskrylov.core.problem import Problem
from iskrylov.errors import real_number, require_memory, whole_number

_BYTES_PER_DENSE_ENTRY = 16
_BYTES_PER_SPARSE_ENTRY = 40


def gaussian(rng: np.random.Generator, *, m: int = 2000, n: int = 100) -> Problem:
    """Independent standard normal entries.

    A tall one is well conditioned, with κ near (√m + √n)/(√m − √n), and any n of its rows fix x.

    Args:
        m, n: The shape of A.
    """
    return Problem(_gaussian(rng, m, n))


def coherent(rng: np.random.Generator, *, m: int = 2000, n: int = 100, rare: int = 10, offset: float = 0.0) -> Problem:
    """Gaussian rows, but each of `rare` columns is seen by a single row. `offset` tilts all rows the same way.

    A method that samples rows must meet each of those rows before it can converge.

    Args:
        m, n: The shape of A.
        rare: The columns that have a single entry, of √n.
        offset: It is added to every other entry.
    """
    A = _gaussian(rng, m, n) + real_number("offset", offset)
    rare = whole_number("rare", rare, 0)
    if rare > min(A.shape):
        raise ValueError(f"rare must be at most min(m, n) = {min(A.shape)}, not {rare}")
    A[:, :rare] = 0
    A[rng.choice(len(A), rare, replace=False), np.arange(rare)] = np.sqrt(A.shape[1])
    return Problem(A)


def scaled_rows(rng: np.random.Generator, *, m: int = 400, n: int = 300, spread: float = 1e3) -> Problem:
    """Gaussian rows whose norms vary log-uniformly by a factor of `spread`.

    A method that draws rows by their norms seldom meets the small ones.

    Args:
        m, n: The shape of A.
        spread: The most by which the factors of two rows differ.
    """
    A = _gaussian(rng, m, n)
    return Problem(A * real_number("spread", spread, 1) ** rng.random((len(A), 1)))


def sparse_random(rng: np.random.Generator, *, m: int = 5000, n: int = 1000, per_row: int = 8) -> Problem:
    """A few Gaussian entries in each row, at random places.

    Entries that fall in one place are summed.

    Args:
        m, n: The shape of A.
        per_row: The entries in each row.
    """
    m = whole_number("m", m)
    n = whole_number("n", n)
    per_row = whole_number("per_row", per_row)
    require_memory(_BYTES_PER_SPARSE_ENTRY * m * per_row, "generating this sparse matrix")
    values = rng.standard_normal(m * per_row)
    columns = rng.integers(n, size=m * per_row)
    row_starts = np.arange(m + 1) * per_row
    A = scipy.sparse.csr_array((values, columns, row_starts), shape=(m, n))
    A.sum_duplicates()
    return Problem(A)


def sparse_signal(rng: np.random.Generator, *, m: int = 200, n: int = 800, nonzeros: int = 20) -> Problem:
    """Gaussian measurements of an x with a few Gaussian nonzeros. Its objective is `sparse`, with a weight of 2.

    This is compressed sensing. Every trial has the same x.

    Args:
        m, n: The shape of A.
        nonzeros: Those of x.
    """
    A = _gaussian(rng, m, n)
    nonzeros = whole_number("nonzeros", nonzeros)
    if nonzeros > n:
        raise ValueError(f"nonzeros must be at most n = {n}, not {nonzeros}")
    x = np.zeros(A.shape[1])
    x[rng.choice(len(x), nonzeros, replace=False)] = rng.standard_normal(nonzeros)
    return Problem(A, x=x, objective={"name": "sparse", "weight": 2.0})


def convection_diffusion(rng: np.random.Generator, *, size: int = 32, peclet: float = 50.0) -> Problem:
    """−Δu + Pe·(u_x + u_y) on the unit square, upwind, on size² interior points: square and nonsymmetric.

    A is sparse, with five entries in a row.

    Args:
        size: The interior points along each axis.
        peclet: Pe. At 0 this is Poisson's equation.
    """
    size = whole_number("size", size, 2)
    drift = real_number("peclet", peclet) / (size + 1)
    line = scipy.sparse.diags_array([-1 - drift, 2 + drift, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    return Problem(scipy.sparse.csr_array(scipy.sparse.kronsum(line, line)))


def _gaussian(rng: np.random.Generator, m: int, n: int) -> np.ndarray:
    m = whole_number("m", m)
    n = whole_number("n", n)
    require_memory(_BYTES_PER_DENSE_ENTRY * m * n, f"generating a dense {m}×{n} matrix")
    return rng.standard_normal((m, n))
