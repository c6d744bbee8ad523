"""Systems as applications make them. Each comes with its own b, for `rhs = "own"`."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.interpolate import BSpline

from iskrylov.core.problem import Problem
from iskrylov.errors import real_number, require_memory, whole_number


def fixed_effects(rng: np.random.Generator, *, workers: int = 3000, firms: int = 300, years: int = 10) -> Problem:
    """Wages on indicators of the worker and the firm, and three covariates. A tenth of the years are spent away."""
    worker = np.arange(_size("workers", workers, years)).repeat(whole_number("years", years))
    home = _zipf(rng, whole_number("firms", firms), workers)[worker]
    firm = np.where(rng.random(len(worker)) < 0.1, _zipf(rng, firms, len(worker)), home)
    parts = _indicators(worker, workers), _indicators(firm, firms), rng.standard_normal((len(worker), 3))
    return _observed(rng, scipy.sparse.hstack(parts, "csr"))


def word_counts(rng: np.random.Generator, *, m: int = 2000, n: int = 10_000, words: int = 60) -> Problem:
    """For ridge regression: m texts, each of some words drawn by Zipf's law from n."""
    chosen = _zipf(rng, whole_number("n", n), _size("m", m, words) * whole_number("words", words))
    return _observed(rng, _summed(np.ones(len(chosen)), np.arange(m).repeat(words), chosen, (m, n)))


def latent_factors(rng: np.random.Generator, *, m: int = 100, n: int = 5000, rank: int = 20) -> Problem:
    """For ridge regression: dense data of low rank, plus noise."""
    signal = rng.standard_normal((_size("m", m, n), whole_number("rank", rank))) @ rng.standard_normal((rank, n))
    return _observed(rng, signal + rng.standard_normal(signal.shape))


def spline(rng: np.random.Generator, *, points: int = 20_000, size: int = 24) -> Problem:
    """A bicubic spline with size² coefficients, fitted to scattered points."""
    knots = np.arange(-3, whole_number("size", size, 4) + 1) / (size - 3)
    u, v = (BSpline.design_matrix(rng.random(_size("points", points, 16)), knots, 3) for _ in range(2))
    values = u.data.reshape(-1, 4, 1) * v.data.reshape(-1, 1, 4)
    columns = u.indices.reshape(-1, 4, 1) * size + v.indices.reshape(-1, 1, 4)
    return _observed(rng, _summed(values.ravel(), np.arange(points).repeat(16), columns.ravel(), (points, size**2)))


def surface(rng: np.random.Generator, *, size: int = 100) -> Problem:
    """Heights on a size×size grid from their noisy slopes. They are known only up to a constant."""
    return _observed(rng, _grid_gradient(size))


def flow(rng: np.random.Generator, *, size: int = 100) -> Problem:
    """The least flow on a size×size grid with given sources: wide, consistent and one short of full rank."""
    return _observed(rng, _grid_gradient(size).T.tocsr(), noise=0.0)


def ranking(rng: np.random.Generator, *, players: int = 2000, games: int = 20_000) -> Problem:
    """Ratings from the margins of games, in which some players take part far more often than others."""
    sides = _zipf(rng, whole_number("players", players), 2 * _size("games", games, 2), 0.8)
    return _observed(rng, _summed(np.tile([1.0, -1.0], games), np.arange(games).repeat(2), sides, (games, players)))


def regression(rng: np.random.Generator, *, m: int = 5000, n: int = 100, correlation: float = 0.9) -> Problem:
    """Dense features that are correlated with their neighbours, in units that differ a hundredfold."""
    A, rho = (
        rng.standard_normal((whole_number("n", n), _size("m", m, n))),
        real_number("correlation", correlation, 0, 1),
    )
    for j in range(1, n):
        A[j] = rho * A[j - 1] + (1 - rho**2) ** 0.5 * A[j]
    return _observed(rng, np.ascontiguousarray(A.T + 1) * 100 ** rng.random(n))


def deblurring(rng: np.random.Generator, *, size: int = 64, radius: int = 2) -> Problem:
    """For ridge regression: a size×size picture under a Gaussian blur."""
    offsets = np.arange(-whole_number("radius", radius), radius + 1)
    weights = np.exp(-2.0 * (offsets / radius) ** 2)
    line = scipy.sparse.diags_array(weights / weights.sum(), offsets=offsets, shape=(_size("size", size, size),) * 2)
    return _observed(rng, scipy.sparse.kron(line, line, "csr"))


def production(rng: np.random.Generator, *, sectors: int = 5000, inputs: int = 10) -> Problem:
    """Leontief's I − C, where each sector spends 90% of its output on a few others, chosen by Zipf's law."""
    shares = 0.9 * rng.dirichlet(np.ones(whole_number("inputs", inputs)), _size("sectors", sectors, inputs))
    C = _summed(
        shares.ravel(), _zipf(rng, sectors, shares.size, 0.7), np.arange(sectors).repeat(inputs), (sectors,) * 2
    )
    return _observed(rng, scipy.sparse.eye_array(sectors, format="csr") - C, noise=0.0)


def levelling(rng: np.random.Generator, *, stations: int = 5000) -> Problem:
    """A survey of heights: differences between each station and its four nearest, weighted by their distance."""
    from scipy.spatial import KDTree

    places = rng.random((_size("stations", stations, 8, least=5), 2))
    distances, nearest = KDTree(places).query(places, 5)
    ends, weights = (
        np.c_[np.arange(stations).repeat(4), nearest[:, 1:].ravel()],
        distances[:, 1:].reshape(-1, 1) ** -0.5,
    )
    values = (weights / weights.mean() * [1, -1]).ravel()
    return _observed(rng, _summed(values, np.arange(len(ends)).repeat(2), ends.ravel(), (len(ends), stations)))


def smoothing(rng: np.random.Generator, *, n: int = 20_000, stiffness: float = 100.0) -> Problem:
    """Whittaker's smoother: a series with a third of its values missing, and a penalty on second differences."""
    second = scipy.sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(_size("n", n, 4, least=3) - 2, n))
    seen = _indicators(np.flatnonzero(rng.random(n) < 2 / 3), n)
    return _observed(rng, scipy.sparse.vstack([seen, real_number("stiffness", stiffness) * second], "csr"))


def margins(rng: np.random.Generator, *, size: int = 30) -> Problem:
    """The least change to a size³ table, half of whose cells are empty, that gives it its three two-way margins."""
    i, j, k = np.nonzero(rng.random((_size("size", size, size**2, least=2),) * 3) < 0.5)
    sums = [_indicators(first * size + second, size**2).T for first, second in ((i, j), (i, k), (j, k))]
    return _observed(rng, scipy.sparse.vstack(sums, "csr"), noise=0.0)


def random_features(rng: np.random.Generator, *, m: int = 4000, n: int = 400) -> Problem:
    """For ridge regression: n random Fourier features of m points in five dimensions."""
    points, frequencies = rng.standard_normal((_size("m", m, n), 5)), rng.standard_normal((5, whole_number("n", n)))
    return _observed(rng, np.cos(points @ frequencies / 2 + rng.uniform(0, 2 * np.pi, n)) * (2 / n) ** 0.5)


def traffic(rng: np.random.Generator, *, size: int = 30, trips: int = 10_000) -> Problem:
    """Trips from the counts on the streets of a size×size town, each trip going along one street and then another."""
    x0, y0, x1, y1 = rng.integers(whole_number("size", size, 2), size=(4, _size("trips", trips, size), 1))
    steps, blocks = np.arange(size - 1), size * (size - 1)
    trip, across = np.nonzero((np.minimum(x0, x1) <= steps) & (steps < np.maximum(x0, x1)))
    other, up = np.nonzero((np.minimum(y0, y1) <= steps) & (steps < np.maximum(y0, y1)))
    rows = np.r_[y0[trip, 0] * (size - 1) + across, blocks + x1[other, 0] * (size - 1) + up]
    return _observed(rng, _summed(np.ones(len(rows)), rows, np.r_[trip, other], (2 * blocks, trips)), noise=0.0)


def _size(name: str, value: int, entries_each: int, least: int = 1) -> int:
    require_memory(64.0 * whole_number(name, value, least) * entries_each, "generating this matrix")
    return int(value)


def _zipf(rng: np.random.Generator, count: int, draws: int, power: float = 1.0) -> np.ndarray:
    chances = np.arange(1.0, count + 1) ** -power
    return rng.choice(count, draws, p=chances / chances.sum())


def _summed(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]) -> Any:
    return scipy.sparse.csr_array((values, (rows, columns)), shape=shape)


def _indicators(levels: np.ndarray, count: int) -> Any:
    return _summed(np.ones(len(levels)), np.arange(len(levels)), levels, (len(levels), count))


def _grid_gradient(size: int) -> Any:
    line = scipy.sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(_size("size", size, 4 * size, least=2) - 1, size))
    identity = scipy.sparse.eye_array(size)
    return scipy.sparse.vstack([scipy.sparse.kron(line, identity), scipy.sparse.kron(identity, line)], "csr")


def _observed(rng: np.random.Generator, A: Any, noise: float = 0.1) -> Problem:
    x = rng.standard_normal(A.shape[1])
    b = A @ x
    return Problem(A, b + noise * b.std() * rng.standard_normal(len(b)), x)
