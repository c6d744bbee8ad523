"""Systems as applications make them. Each comes with its own b, for `rhs = "own"`.

That b is Ax for a Gaussian x. Unless the system is meant to be consistent, it has 10% of noise.
"""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.interpolate import BSpline

from iskrylov.core.problem import Problem
from iskrylov.errors import real_number, require_memory, whole_number

_BYTES_PER_ENTRY = 64.0
_NOISE = 0.1


def fixed_effects(rng: np.random.Generator, *, workers: int = 3000, firms: int = 300, years: int = 10) -> Problem:
    """Wages on indicators of the worker and the firm, and three covariates. A tenth of the years are spent away.

    A is sparse but for three columns. It has a row for each year of each worker, and its rank is deficient.

    Args:
        workers: Their number.
        firms: Their number. Their sizes follow Zipf's law.
        years: How many are recorded for each worker.
    """
    share_away = 0.1
    workers = _size("workers", workers, entries_each=years)
    worker = np.arange(workers).repeat(whole_number("years", years))
    m = len(worker)
    usual_firm = _zipf(rng, whole_number("firms", firms), workers)[worker]
    is_away = rng.random(m) < share_away
    firm = np.where(is_away, _zipf(rng, firms, m), usual_firm)
    covariates = rng.standard_normal((m, 3))
    A = scipy.sparse.hstack([_indicators(worker, workers), _indicators(firm, firms), covariates], "csr")
    return _observed(rng, A)


def word_counts(rng: np.random.Generator, *, m: int = 2000, n: int = 10_000, words: int = 60) -> Problem:
    """For ridge regression: m texts, each of some words drawn by Zipf's law from n.

    Entry (i, j) counts word j in text i, so the columns differ greatly in size.

    Args:
        m: The texts.
        n: The words in the vocabulary.
        words: The length of each text.
    """
    n = whole_number("n", n)
    m = _size("m", m, entries_each=words)
    word = _zipf(rng, n, m * whole_number("words", words))
    text = np.arange(m).repeat(words)
    return _observed(rng, _summed(np.ones(len(word)), text, word, (m, n)))


def latent_factors(rng: np.random.Generator, *, m: int = 100, n: int = 5000, rank: int = 20) -> Problem:
    """For ridge regression: dense data of low rank, plus noise.

    A = FG + E, where all three are standard normal.

    Args:
        m, n: The shape of A.
        rank: That of FG.
    """
    m = _size("m", m, entries_each=n)
    factors = rng.standard_normal((m, whole_number("rank", rank)))
    signal = factors @ rng.standard_normal((rank, n))
    return _observed(rng, signal + rng.standard_normal(signal.shape))


def spline(rng: np.random.Generator, *, points: int = 20_000, size: int = 24) -> Problem:
    """A bicubic spline with size² coefficients, fitted to scattered points.

    Each row has the 16 products of the B-splines that are not zero at one point of the unit square.

    Args:
        points: The rows of A.
        size: The coefficients along each axis.
    """
    degree = 3
    order = degree + 1
    knots = np.arange(-degree, whole_number("size", size, order) + 1) / (size - degree)
    points = _size("points", points, entries_each=order**2)
    across = BSpline.design_matrix(rng.random(points), knots, degree)
    up = BSpline.design_matrix(rng.random(points), knots, degree)
    values = across.data.reshape(-1, order, 1) * up.data.reshape(-1, 1, order)
    columns = across.indices.reshape(-1, order, 1) * size + up.indices.reshape(-1, 1, order)
    rows = np.arange(points).repeat(order**2)
    return _observed(rng, _summed(values.ravel(), rows, columns.ravel(), (points, size**2)))


def surface(rng: np.random.Generator, *, size: int = 100) -> Problem:
    """Heights on a size×size grid from their noisy slopes. They are known only up to a constant.

    A is the gradient by finite differences, so AᵀA is the grid's Laplacian.

    Args:
        size: The points along each axis.
    """
    return _observed(rng, _grid_gradient(size))


def flow(rng: np.random.Generator, *, size: int = 100) -> Problem:
    """The least flow on a size×size grid with given sources: wide, consistent and one short of full rank.

    A is the transpose of that of `surface`.

    Args:
        size: The nodes along each axis.
    """
    return _observed(rng, _grid_gradient(size).T.tocsr(), noise=0.0)


def ranking(rng: np.random.Generator, *, players: int = 2000, games: int = 20_000) -> Problem:
    """Ratings from the margins of games, in which some players take part far more often than others.

    Each row has +1 for one side of a game, and −1 for the other.

    Args:
        players: The columns of A.
        games: Its rows.
    """
    players = whole_number("players", players)
    games = _size("games", games, entries_each=2)
    sides = _zipf(rng, players, 2 * games, power=0.8)
    signs = np.tile([1.0, -1.0], games)
    return _observed(rng, _summed(signs, np.arange(games).repeat(2), sides, (games, players)))


def regression(rng: np.random.Generator, *, m: int = 5000, n: int = 100, correlation: float = 0.9) -> Problem:
    """Dense features that are correlated with their neighbours, in units that differ a hundredfold.

    Before scaling, each feature has a mean and a variance of 1.

    Args:
        m: The observations.
        n: The features.
        correlation: That of each feature with the next.
    """
    features = rng.standard_normal((whole_number("n", n), _size("m", m, entries_each=n)))
    rho = real_number("correlation", correlation, 0, 1)
    for j in range(1, n):
        features[j] = rho * features[j - 1] + (1 - rho**2) ** 0.5 * features[j]
    units = 100 ** rng.random(n)
    return _observed(rng, np.ascontiguousarray(features.T + 1) * units)


def deblurring(rng: np.random.Generator, *, size: int = 64, radius: int = 2) -> Problem:
    """For ridge regression: a size×size picture under a Gaussian blur.

    A is the Kronecker product of two banded Toeplitz matrices, and is very ill-conditioned.

    Args:
        size: The pixels along each axis.
        radius: The pixels that the blur reaches, which is two standard deviations.
    """
    offsets = np.arange(-whole_number("radius", radius), radius + 1)
    weights = np.exp(-2.0 * (offsets / radius) ** 2)
    size = _size("size", size, entries_each=size)
    line = scipy.sparse.diags_array(weights / weights.sum(), offsets=offsets, shape=(size, size))
    return _observed(rng, scipy.sparse.kron(line, line, "csr"))


def production(rng: np.random.Generator, *, sectors: int = 5000, inputs: int = 10) -> Problem:
    """Leontief's I − C, where each sector spends 90% of its output on a few others, chosen by Zipf's law.

    A is square, consistent, and diagonally dominant by columns.

    Args:
        sectors: The order of A.
        inputs: The suppliers of each sector.
    """
    share_spent = 0.9
    inputs = whole_number("inputs", inputs)
    sectors = _size("sectors", sectors, entries_each=inputs)
    shares = share_spent * rng.dirichlet(np.ones(inputs), sectors)
    supplier = _zipf(rng, sectors, shares.size, power=0.7)
    buyer = np.arange(sectors).repeat(inputs)
    C = _summed(shares.ravel(), supplier, buyer, (sectors, sectors))
    return _observed(rng, scipy.sparse.eye_array(sectors, format="csr") - C, noise=0.0)


def levelling(rng: np.random.Generator, *, stations: int = 5000) -> Problem:
    """A survey of heights: differences between each station and its four nearest, weighted by their distance.

    A row's weight is the inverse square root of the distance. The heights are known only up to a constant.

    Args:
        stations: The columns of A. They lie at random in the unit square.
    """
    from scipy.spatial import KDTree

    neighbours = 4
    stations = _size("stations", stations, entries_each=2 * neighbours, least=neighbours + 1)
    places = rng.random((stations, 2))
    distances, nearest = KDTree(places).query(places, neighbours + 1)  # The nearest of all is the station itself.
    ends = np.column_stack([np.arange(stations).repeat(neighbours), nearest[:, 1:].ravel()])
    weights = distances[:, 1:].reshape(-1, 1) ** -0.5
    values = weights / weights.mean() * [1, -1]
    m = len(ends)
    return _observed(rng, _summed(values.ravel(), np.arange(m).repeat(2), ends.ravel(), (m, stations)))


def smoothing(rng: np.random.Generator, *, n: int = 20_000, stiffness: float = 100.0) -> Problem:
    """Whittaker's smoother: a series with a third of its values missing, and a penalty on second differences.

    A is the observed rows of the identity, stacked on the differences, so AᵀA is banded.

    Args:
        n: The length of the series.
        stiffness: The weight of the differences.
    """
    n = _size("n", n, entries_each=4, least=3)
    differences = scipy.sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    observed = _indicators(np.flatnonzero(rng.random(n) < 2 / 3), n)
    return _observed(rng, scipy.sparse.vstack([observed, real_number("stiffness", stiffness) * differences], "csr"))


def margins(rng: np.random.Generator, *, size: int = 30) -> Problem:
    """The least change to a size³ table, half of whose cells are empty, that gives it its three two-way margins.

    A is consistent and of deficient rank, with three ones in each column.

    Args:
        size: The levels of each of the three factors.
    """
    size = _size("size", size, entries_each=size**2, least=2)
    i, j, k = np.nonzero(rng.random((size, size, size)) < 0.5)
    sums = [_indicators(first * size + second, size**2).T for first, second in ((i, j), (i, k), (j, k))]
    return _observed(rng, scipy.sparse.vstack(sums, "csr"), noise=0.0)


def random_features(rng: np.random.Generator, *, m: int = 4000, n: int = 400) -> Problem:
    """For ridge regression: n random Fourier features of m points in five dimensions.

    AAᵀ approximates a Gaussian kernel of width 2 (Rahimi and Recht, 2007), so the singular values decay quickly.

    Args:
        m: The points.
        n: The features.
    """
    dimensions = 5
    width = 2
    points = rng.standard_normal((_size("m", m, entries_each=n), dimensions))
    frequencies = rng.standard_normal((dimensions, whole_number("n", n)))
    phases = rng.uniform(0, 2 * np.pi, n)
    return _observed(rng, np.cos(points @ frequencies / width + phases) * (2 / n) ** 0.5)


def traffic(rng: np.random.Generator, *, size: int = 30, trips: int = 10_000) -> Problem:
    """Trips from the counts on the streets of a size×size town, each trip going along one street and then another.

    A is consistent, and has a row for each stretch of street between two crossings.

    Args:
        size: The crossings along each axis.
        trips: The columns of A.
    """
    size = whole_number("size", size, 2)
    trips = _size("trips", trips, entries_each=size)
    x0, y0, x1, y1 = rng.integers(size, size=(4, trips))
    stretches_each_way = size * (size - 1)

    # A trip goes across on the street y0, and then up on the street x1.
    trip_across, stretch_across = _stretches_between(x0, x1, size)
    rows_across = y0[trip_across] * (size - 1) + stretch_across
    trip_up, stretch_up = _stretches_between(y0, y1, size)
    rows_up = stretches_each_way + x1[trip_up] * (size - 1) + stretch_up

    rows = np.concatenate([rows_across, rows_up])
    columns = np.concatenate([trip_across, trip_up])
    return _observed(rng, _summed(np.ones(len(rows)), rows, columns, (2 * stretches_each_way, trips)), noise=0.0)


def _stretches_between(start: np.ndarray, end: np.ndarray, size: int) -> tuple[np.ndarray, ...]:
    """Each pair of a trip, and a stretch of one street that it goes along."""
    stretches = np.arange(size - 1)
    first = np.minimum(start, end)[:, None]
    last = np.maximum(start, end)[:, None]
    return np.nonzero((first <= stretches) & (stretches < last))


def _size(name: str, value: int, entries_each: int, least: int = 1) -> int:
    """A count, checked, of things that each add this many entries to the matrix."""
    require_memory(_BYTES_PER_ENTRY * whole_number(name, value, least) * entries_each, "generating this matrix")
    return int(value)


def _zipf(rng: np.random.Generator, count: int, draws: int, power: float = 1.0) -> np.ndarray:
    chances = np.arange(1.0, count + 1) ** -power
    return rng.choice(count, draws, p=chances / chances.sum())


def _summed(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]) -> Any:
    return scipy.sparse.csr_array((values, (rows, columns)), shape=shape)


def _indicators(levels: np.ndarray, count: int) -> Any:
    return _summed(np.ones(len(levels)), np.arange(len(levels)), levels, (len(levels), count))


def _grid_gradient(size: int) -> Any:
    size = _size("size", size, entries_each=4 * size, least=2)
    line = scipy.sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(size - 1, size))
    identity = scipy.sparse.eye_array(size)
    return scipy.sparse.vstack([scipy.sparse.kron(line, identity), scipy.sparse.kron(identity, line)], "csr")


def _observed(rng: np.random.Generator, A: Any, noise: float = _NOISE) -> Problem:
    x = rng.standard_normal(A.shape[1])
    b = A @ x
    return Problem(A, b + noise * b.std() * rng.standard_normal(len(b)), x)
