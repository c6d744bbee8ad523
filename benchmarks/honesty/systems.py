"""Random systems of any shape, rank and condition, in any units."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from benchmarks.branches import suited
from benchmarks.honesty.cells import KINDS, Cell
from benchmarks.honesty.exact import Skeleton, nearest
from iskrylov.solvers.auto.facts import Kind

_SIDES = [1, 2, 3, 5, 8, 13, 21, 40]
_SIDES_WITH_A_PROX = [1, 2, 3, 5, 8, 13, 21]
"""Their exact solutions take much longer."""
_MOST_RANK = 30
_DECADES_OF_UNITS = [2, 6, 12]
_DECADES_OF_KAPPA = {"double": 12, "single": 4}
_MILD_KAPPA = 3.0
_NOISE_LEVELS = [0, 0, 1e-3, 1]


class System(NamedTuple):
    """A is a matrix of condition `kappa`, with its rows multiplied by `row_units` and its columns by `units`.

    b is A·`planted` + `noise`, in the units of the rows. `weight` is for an objective with a prox.
    """

    A: np.ndarray
    b: np.ndarray
    x0: np.ndarray
    skeleton: Skeleton
    kappa: float
    row_units: np.ndarray
    units: np.ndarray
    planted: np.ndarray
    noise: float
    left: np.ndarray | None = None
    right: np.ndarray | None = None
    damp: float = 0.0
    weight: float = 0.0
    bounds: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def rank(self) -> int:
        return len(self.skeleton.rows)

    @property
    def is_consistent(self) -> bool:
        """Whether it was made so. With bounds, it may be so in spite of the noise."""
        return not self.noise or (self.rank == len(self.b) and not self.bounds)

    def __str__(self) -> str:
        m, n = self.A.shape
        row_decades = np.ptp(np.log10(self.row_units))
        column_decades = np.ptp(np.log10(self.units))
        return (
            f"{m}×{n}, rank {self.rank}, κ {self.kappa:.0e}, rows over {row_decades:.0f} decades and columns over "
            f"{column_decades:.0f}, noise {self.noise:g}, ‖x₀‖ {scipy.linalg.norm(self.x0):.0e}"
        )


def draw_system(cell: Cell, rng: np.random.Generator) -> System:
    """One that this cell's objective and branch can take."""
    draw = _Draw(cell, rng)
    system = draw.system()
    if cell.preconditioner.endswith("left"):
        system = system._replace(left=draw.preconditioner(system.row_units))
    if cell.preconditioner.endswith("right"):
        system = system._replace(right=draw.preconditioner(system.units))
    if cell.is_damped:
        lightness = np.finfo(system.A.dtype).eps ** rng.uniform(0, 0.7)
        frobenius = scipy.linalg.norm(system.A.ravel())
        system = system._replace(damp=float(np.float32(lightness * frobenius)))
    if KINDS[cell.objective] is Kind.PROXIMAL and cell.objective != "bounded":
        largest_entry = abs(nearest(system.A, system.b, system.x0, system.skeleton)).max()
        most_decades = rng.choice([2, 2, 2, 8])
        system = system._replace(weight=float(largest_entry * 10 ** rng.uniform(-2, most_decades)))
    return system


class _Draw:
    def __init__(self, cell: Cell, rng: np.random.Generator) -> None:
        self._cell = cell
        self._rng = rng
        self._dtype = np.dtype(cell.precision)
        self._is_definite = cell.objective == "positive-definite"
        self._has_prox = KINDS[cell.objective] is Kind.PROXIMAL

    def system(self) -> System:
        rng = self._rng
        m, n = self._shape()
        rank = self._rank(m, n)
        spectrum = self._spectrum(rank)
        V = np.linalg.qr(self._gaussian(n, rank)).Q
        U = V if self._is_definite else np.linalg.qr(self._gaussian(m, rank)).Q
        units = self._units(n)
        row_units = units if self._is_definite else self._units(m)

        core = suited(U * spectrum @ V.conj().T, self._cell.branch)
        if self._cell.branch == "laplacian":  # The edges may differ in size, but the nodes may not.
            units, row_units = (np.ones(n), row_units) if m >= n else (units, np.ones(m))
            U, spectrum, V = _compact_svd(core)
            rank = len(spectrum)
        A = row_units[:, None] * core * units
        if self._is_definite:
            A = (A + A.conj().T) / 2
        A = A.astype(self._dtype)

        planted = self._gaussian(n) / units
        if self._has_prox and rng.random() < 0.5:
            planted[1:][rng.random(n - 1) < 0.7] = 0
        bounds = None
        if self._cell.has_bounds:
            bounds = self._bounds(units)
            planted = planted.clip(*bounds)
        noise = float(rng.choice(_NOISE_LEVELS))
        b = A.astype(V.dtype) @ planted + noise * np.sqrt(rank / m) * row_units * self._gaussian(m)
        x0 = np.zeros(n)
        takes_start = not self._has_prox or self._cell.objective == "bounded"
        if takes_start and rng.random() < 0.2:
            x0 = self._gaussian(n) / units

        skeleton = Skeleton(_independent_rows(U), _independent_rows(V))
        kappa = spectrum[0] / spectrum[-1]
        b = b.astype(A.dtype)
        return System(A, b, x0.astype(A.dtype), skeleton, kappa, row_units, units, planted, noise, bounds=bounds)

    def preconditioner(self, units: np.ndarray) -> np.ndarray:
        """It may or may not undo these units. For a definite system it is definite."""
        rng = self._rng
        size = len(units)
        scales = 10 ** rng.uniform(-1, 1, size)
        if rng.random() < 0.5:
            scales /= units
        M = np.eye(size)
        if self._cell.preconditioner.startswith("dense"):
            M = M + rng.choice([0.1, 10]) / np.sqrt(size) * self._gaussian(size, size)
        if self._is_definite:
            M = scales[:, None] * (M @ M.conj().T) * scales
        elif self._cell.preconditioner.endswith("left"):
            M = M * scales
        else:
            M = scales[:, None] * M
        return M.astype(self._dtype)

    def _bounds(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x ≥ 0; or a mixture of boxes, single bounds, fixed entries and free ones."""
        rng = self._rng
        n = len(units)
        if rng.random() < 0.5:
            return np.zeros(n), np.full(n, np.inf)
        lower = (rng.uniform(-1.5, 0.5, n) / units).astype(self._dtype)
        upper = (lower + rng.choice([0, 0.1, 1, 3], n, p=[0.1, 0.2, 0.35, 0.35]) / units).astype(self._dtype)
        return np.where(rng.random(n) < 0.3, -np.inf, lower), np.where(rng.random(n) < 0.3, np.inf, upper)

    def _shape(self) -> tuple[int, int]:
        sides = _SIDES_WITH_A_PROX if self._has_prox or self._cell.has_bounds else _SIDES
        while True:
            m, n = self._rng.choice(sides, 2).tolist()
            if self._cell.takes_shape(m, n):
                return m, n

    def _rank(self, m: int, n: int) -> int:
        if self._cell.branch == "sgmres":
            return n
        most = min(m, n, _MOST_RANK)
        return most if self._rng.random() < 0.6 else int(self._rng.integers(1, most + 1))

    def _spectrum(self, rank: int) -> np.ndarray:
        """Geometric, or flat but for a few small values."""
        rng = self._rng
        kappa = _MILD_KAPPA
        if rng.random() < 0.6:
            kappa = 10 ** rng.uniform(0, _DECADES_OF_KAPPA["double" if self._dtype.char in "dD" else "single"])
        if rng.random() < 0.5:
            return np.geomspace(1, 1 / kappa, rank)
        large_ones = max(1, rank - rng.integers(1, 4))
        return np.where(np.arange(rank) < large_ones, 1, 1 / kappa)

    def _units(self, count: int) -> np.ndarray:
        """All alike, spread evenly, or with a few outliers."""
        rng = self._rng
        exponents = rng.uniform(-1, 1, count) * rng.choice(_DECADES_OF_UNITS)
        share_changed = rng.choice([0, 0, 1, 0.2])
        return 10 ** np.where(rng.random(count) < share_changed, exponents, 0)

    def _gaussian(self, *shape: int) -> np.ndarray:
        real = self._rng.standard_normal(shape)
        return real + 1j * self._rng.standard_normal(shape) if self._dtype.kind == "c" else real


def _compact_svd(A: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    U, spectrum, adjoint = np.linalg.svd(A, full_matrices=False)
    rank = np.linalg.matrix_rank(np.sign(A))  # The signs have the same rank, and no small singular values.
    return U[:, :rank], spectrum[:rank], adjoint[:rank].conj().T


def _independent_rows(Q: np.ndarray) -> np.ndarray:
    _, order = scipy.linalg.qr(Q.T, mode="r", pivoting=True)
    return order[: Q.shape[1]]
