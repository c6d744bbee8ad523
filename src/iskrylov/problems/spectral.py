"""Dense matrices UDVᵀ with random orthonormal U and V, and chosen singular values."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from iskrylov.core.problem import Problem
from iskrylov.errors import one_of, real_number, require_memory, whole_number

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
    """The paper's test matrices: singular values uniform between 1 and κ."""
    kappa = real_number("kappa", kappa, 1)
    return _with_spectrum(rng, m, n, rank, lambda r: 1 + (kappa - 1) * rng.random(r), dtype)


def geometric(
    rng: np.random.Generator, *, m: int = 1000, n: int = 100, rank: int | None = None, kappa: float = 1e3
) -> Problem:
    """Singular values in geometric progression from 1 to κ: the hard case for Krylov methods."""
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
    """Singular values in a few clusters, each 1% wide, from 1 to κ: the easy case for Krylov methods."""
    centres = np.geomspace(1, real_number("kappa", kappa, 1), whole_number("clusters", clusters))
    return _with_spectrum(rng, m, n, rank, lambda r: np.resize(centres, r) * (1 + 0.01 * rng.random(r)))


def outliers(
    rng: np.random.Generator,
    *,
    m: int = 1000,
    n: int = 100,
    rank: int | None = None,
    kappa: float = 1e3,
    count: int = 10,
) -> Problem:
    """Singular values uniform between 1 and 2, but for `count` that rise geometrically to κ."""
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
    m, n = whole_number("m", m), whole_number("n", n)
    rank = min(m, n) if rank is None else whole_number("rank", rank)
    if rank > min(m, n):
        raise ValueError(f"rank {rank} is impossible for a {m}×{n} matrix")
    is_complex = one_of("dtype", dtype, _TYPES).startswith("complex")
    require_memory(24 * (1 + is_complex) * m * n, f"generating a dense {m}×{n} matrix")

    def orthonormal(length: int) -> np.ndarray:
        gaussian = rng.standard_normal((rank, length * (1 + is_complex))).view(complex if is_complex else float).T
        return scipy.linalg.qr(gaussian, mode="economic", overwrite_a=True, check_finite=False)[0]

    U, V = orthonormal(m), orthonormal(n)
    return Problem((U @ (V * spectrum(rank)).conj().T).astype(dtype, copy=False), row_space=V)
