"""Dense matrices UDVᵀ with random orthonormal U and V, and chosen singular values."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from iskrylov.core.problem import Problem
from iskrylov.errors import one_of, real_number, require_memory, whole_number

_BYTES_PER_REAL_ENTRY = 24
_CLUSTER_WIDTH = 0.01
_TYPES = ("float64", "float32", "complex128", "complex64")


def synthetic(
    rng: np.random.Generator,
    *,
    m: int = 1000,
    n: int = 100,
    rank: int | None = None,
    kappa: float = 10.0,
    dtype: str = "float64",
) -> Problem:
    """The paper's test matrices: singular values uniform between 1 and κ.

    A = UDVᴴ is dense, where U and V are the Q factors of Gaussian matrices.

    Args:
        m, n: The shape of A.
        rank: By default it is full.
        kappa: κ.
        dtype: "float64", "float32", "complex128" or "complex64".

    Reference:
        Sun, Han and Xie, "Connecting randomized iterative methods with Krylov subspaces" (2025), section 5.
    """
    kappa = real_number("kappa", kappa, 1)
    return _with_spectrum(rng, m, n, rank, lambda r: 1 + (kappa - 1) * rng.random(r), dtype)


def geometric(
    rng: np.random.Generator, *, m: int = 1000, n: int = 100, rank: int | None = None, kappa: float = 1e3
) -> Problem:
    """Singular values in geometric progression from 1 to κ: the hard case for Krylov methods.

    A = UDVᴴ is dense, where U and V are the Q factors of Gaussian matrices.

    Args:
        m, n: The shape of A.
        rank: By default it is full.
        kappa: κ.
    """
    kappa = real_number("kappa", kappa, 1)
    return _with_spectrum(rng, m, n, rank, lambda r: np.geomspace(1, kappa, r))


def clustered(
    rng: np.random.Generator,
    *,
    m: int = 1000,
    n: int = 100,
    rank: int | None = None,
    kappa: float = 1e3,
    clusters: int = 4,
) -> Problem:
    """Singular values in a few clusters, each 1% wide, from 1 to κ: the easy case for Krylov methods.

    A = UDVᴴ is dense, where U and V are the Q factors of Gaussian matrices.

    Args:
        m, n: The shape of A.
        rank: By default it is full.
        kappa: κ.
        clusters: Their number. They are in geometric progression.
    """
    centres = np.geomspace(1, real_number("kappa", kappa, 1), whole_number("clusters", clusters))
    return _with_spectrum(rng, m, n, rank, lambda r: np.resize(centres, r) * (1 + _CLUSTER_WIDTH * rng.random(r)))


def outliers(
    rng: np.random.Generator,
    *,
    m: int = 1000,
    n: int = 100,
    rank: int | None = None,
    kappa: float = 1e3,
    count: int = 10,
) -> Problem:
    """Singular values uniform between 1 and 2, but for `count` that rise geometrically to κ.

    A = UDVᴴ is dense, where U and V are the Q factors of Gaussian matrices.

    Args:
        m, n: The shape of A.
        rank: By default it is full.
        kappa: κ.
        count: The large singular values.
    """
    large = np.geomspace(real_number("kappa", kappa, 2), 2, whole_number("count", count), endpoint=False)
    return _with_spectrum(rng, m, n, rank, lambda r: np.concatenate([large, 1 + rng.random(r)])[:r])


def _with_spectrum(
    rng: np.random.Generator,
    m: int,
    n: int,
    rank: int | None,
    spectrum: Callable[[int], np.ndarray],
    dtype: str = "float64",
) -> Problem:
    m = whole_number("m", m)
    n = whole_number("n", n)
    rank = min(m, n) if rank is None else whole_number("rank", rank)
    if rank > min(m, n):
        raise ValueError(f"rank {rank} is impossible for a {m}×{n} matrix")
    is_complex = one_of("dtype", dtype, _TYPES).startswith("complex")
    parts = 2 if is_complex else 1
    require_memory(_BYTES_PER_REAL_ENTRY * parts * m * n, f"generating a dense {m}×{n} matrix")

    def orthonormal(length: int) -> np.ndarray:
        gaussian = rng.standard_normal((rank, length * parts))
        if is_complex:
            gaussian = gaussian.view(complex)
        Q, _ = scipy.linalg.qr(gaussian.T, mode="economic", overwrite_a=True, check_finite=False)
        return Q

    U = orthonormal(m)
    V = orthonormal(n)
    A = U @ (V * spectrum(rank)).conj().T
    return Problem(A.astype(dtype, copy=False), row_space=V)
