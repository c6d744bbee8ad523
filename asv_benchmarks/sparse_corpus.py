"""Large sparse systems, on which `auto` meets CHOLMOD and multigrid: meshes, graphs, and least squares."""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pyamg
import scipy.sparse
from scipy.spatial import Delaunay, KDTree

from iskrylov.problems import applications
from iskrylov.problems.definite import poisson

Generator = np.random.Generator


class System(NamedTuple):
    """It is positive definite if `damp` is None, and otherwise a least-squares problem."""

    label: str
    A: Any
    b: np.ndarray
    damp: float | None


class Kind(NamedTuple):
    """`build` takes a generator and a size. It returns a definite A, or a `Problem` of least squares."""

    build: Callable[[Generator, int], Any]
    size: int
    damp: float | None = None


def identity(n: int) -> Any:
    return scipy.sparse.eye_array(n, format="csr")


def differences(n: int, order: int = 1) -> Any:
    """The (n − order)×n matrix of differences of this order."""
    stencil = np.diff(np.eye(order + 1), order, axis=0)[0]
    return scipy.sparse.diags_array(stencil, offsets=range(order + 1), shape=(n - order, n))


def along_each_axis(line: Any, dimensions: int) -> list[Any]:
    """An operator on a line, applied along each axis of a grid in turn."""
    same = identity(line.shape[1])
    operators = []
    for axis in range(dimensions):
        factors = [line if other == axis else same for other in range(dimensions)]
        operators.append(reduce(scipy.sparse.kron, factors))
    return operators


def laplacian(first: np.ndarray, second: np.ndarray, weights: np.ndarray, n: int) -> Any:
    """Of the graph with these edges."""
    adjacency = scipy.sparse.csr_array((weights, (first, second)), shape=(n, n))
    return scipy.sparse.csgraph.laplacian(adjacency + adjacency.T)


def grid_poisson(rng: Generator, size: int, dimensions: int) -> Any:
    return poisson(rng, size=size, dimensions=dimensions).A


def heat_step(rng: Generator, size: int) -> Any:
    """One implicit step of the heat equation, which is well conditioned."""
    return identity(size**2) + 2 * grid_poisson(rng, size, 2)


def elasticity(rng: Generator, size: int) -> Any:
    return pyamg.gallery.linear_elasticity((size, size), format="csr")[0]


def solid(rng: Generator, size: int) -> Any:
    """Linear elasticity on a cube of trilinear elements, clamped on every face, with equal Lamé constants."""
    banded = partial(scipy.sparse.diags_array, offsets=[-1, 0, 1], shape=(size, size))
    stiffness = banded([-1.0, 2, -1])
    mass = banded([1 / 6, 4 / 6, 1 / 6])
    slope = banded([-0.5, 0, 0.5])

    def derivatives(i: int, j: int) -> Any:
        """The integrals of ∂ᵢu·∂ⱼv."""
        factors = [mass, mass, mass]
        factors[i] = slope.T
        factors[j] = stiffness if i == j else slope
        return reduce(scipy.sparse.kron, factors)

    gradients = sum(derivatives(k, k) for k in range(3))
    blocks = []
    for i in range(3):
        for j in range(3):
            coupling = derivatives(i, j) + derivatives(j, i)
            if i == j:
                coupling = coupling + gradients
            blocks.append(scipy.sparse.kron(coupling, scipy.sparse.coo_array(([1.0], ([i], [j])), shape=(3, 3))))
    return sum(blocks)


def rough_diffusion(rng: Generator, size: int, dimensions: int) -> Any:
    """The weight of each edge is log-uniform between 1e-3 and 1e3."""
    gradient = scipy.sparse.vstack(along_each_axis(differences(size), dimensions), "csr")
    weights = scipy.sparse.diags_array(10 ** rng.uniform(-3, 3, gradient.shape[0]))
    return gradient.T @ weights @ gradient + 1e-6 * identity(size**dimensions)


def rotated_anisotropy(rng: Generator, size: int) -> Any:
    stencil = pyamg.gallery.diffusion_stencil_2d(epsilon=1e-3, theta=np.pi / 6, type="FE")
    return pyamg.gallery.stencil_grid(stencil, (size, size), format="csr")


def plate(rng: Generator, size: int) -> Any:
    """The biharmonic operator."""
    A = grid_poisson(rng, size, 2)
    return A @ A


def neighbour_graph(rng: Generator, n: int, dimensions: int) -> Any:
    """The Laplacian of random points, each joined to its six nearest, plus 1e-4·I."""
    neighbours = 6
    points = rng.random((n, dimensions))
    nearest = KDTree(points).query(points, neighbours + 1)[1][:, 1:]
    edges = np.arange(n).repeat(neighbours), nearest.ravel()
    return laplacian(*edges, np.ones(n * neighbours), n) + 1e-4 * identity(n)


def social_graph(rng: Generator, n: int) -> Any:
    """The Laplacian of a random graph whose degrees follow a power law, plus 1e-2·I."""
    chances = np.arange(1.0, n + 1) ** -0.6
    first, second = rng.choice(n, (2, 5 * n), p=chances / chances.sum())
    return laplacian(first, second, np.ones(5 * n), n) + 1e-2 * identity(n)


def triangulation(rng: Generator, n: int) -> Any:
    """Linear finite elements for −Δu + u, on a Delaunay mesh of random points in a disc."""
    radii = np.sqrt(rng.random(n))
    points = radii * np.exp(2j * np.pi * rng.random(n))
    corners = Delaunay(np.c_[points.real, points.imag]).simplices
    first = np.roll(corners, 1, axis=1).ravel()
    second = np.roll(corners, 2, axis=1).ravel()
    opposite = points[corners.ravel()]
    turn = (points[first] - opposite) / (points[second] - opposite)
    cotangents = turn.real / abs(turn.imag)
    return laplacian(first, second, cotangents / 2, n) + np.pi / n * identity(n)


def layered_medium(rng: Generator, size: int) -> Any:
    """Diffusion in a cube, with conductivities of 1, 1e-2 and 1e-4 along the axes."""
    line = grid_poisson(rng, size, 1)
    across, along, up = along_each_axis(line, 3)
    return across + 1e-2 * along + 1e-4 * up


def fourth_order(rng: Generator, size: int) -> Any:
    """The Laplacian in a cube, by the 13-point stencil of fourth order."""
    line = scipy.sparse.diags_array([1.0, -16, 30, -16, 1], offsets=range(-2, 3), shape=(size, size))
    return sum(along_each_axis(line / 12, 3))


def strip(rng: Generator, length: int) -> Any:
    """Linear elasticity on a long strip, which is a narrow band."""
    return pyamg.gallery.linear_elasticity((10, length), format="csr")[0]


def observed(rng: Generator, A: Any) -> Any:
    signal = A @ rng.standard_normal(A.shape[1])
    return System("", A, signal + 0.1 * signal.std() * rng.standard_normal(len(signal)), None)


def line_blur(rng: Generator, n: int) -> Any:
    """A signal under a Gaussian blur that reaches eight samples."""
    offsets = np.arange(-8, 9)
    weights = np.exp(-2.0 * (offsets / 8) ** 2)
    return observed(rng, scipy.sparse.diags_array(weights / weights.sum(), offsets=offsets, shape=(n, n)))


def inpainting(rng: Generator, size: int) -> Any:
    """A picture from a fiftieth of its pixels, with a penalty on its second differences."""
    known = identity(size**2)[rng.random(size**2) < 0.02]
    return observed(rng, scipy.sparse.vstack([known, *along_each_axis(differences(size, 2), 2)]))


SEEN = {
    "Poisson, 2D": Kind(partial(grid_poisson, dimensions=2), 600),
    "Poisson, 3D": Kind(partial(grid_poisson, dimensions=3), 64),
    "heat step, 2D": Kind(heat_step, 600),
    "elasticity, 2D": Kind(elasticity, 200),
    "elasticity, 3D": Kind(solid, 24),
    "rough diffusion, 2D": Kind(partial(rough_diffusion, dimensions=2), 450),
    "rough diffusion, 3D": Kind(partial(rough_diffusion, dimensions=3), 40),
    "rotated anisotropy, 2D": Kind(rotated_anisotropy, 400),
    "plate": Kind(plate, 300),
    "neighbours, 2D": Kind(partial(neighbour_graph, dimensions=2), 200_000),
    "social graph": Kind(social_graph, 200_000),
    "surface": Kind(lambda rng, size: applications.surface(rng, size=size), 600, damp=0),
    "flow": Kind(lambda rng, size: applications.flow(rng, size=size), 400, damp=0),
    "fixed effects": Kind(lambda rng, n: applications.fixed_effects(rng, workers=n, firms=n // 10), 30_000, damp=0),
    "spline": Kind(lambda rng, size: applications.spline(rng, points=8 * size**2, size=size), 150, damp=0.01),
    "blur, 1D": Kind(line_blur, 200_000, damp=0.01),
}
UNSEEN = {
    "triangulation": Kind(triangulation, 200_000),
    "layered medium, 3D": Kind(layered_medium, 60),
    "fourth order, 3D": Kind(fourth_order, 50),
    "strip": Kind(strip, 10_000),
    "neighbours, 3D": Kind(partial(neighbour_graph, dimensions=3), 100_000),
    "levelling": Kind(lambda rng, n: applications.levelling(rng, stations=n), 200_000, damp=0),
    "ranking": Kind(lambda rng, n: applications.ranking(rng, players=n, games=12 * n), 50_000, damp=0),
    "inpainting": Kind(inpainting, 300, damp=0),
}
"""`auto` was not run on these until its rules were fixed."""


def system(label: str, size: int | None = None) -> System:
    """A definite system has a random b."""
    kind = (SEEN | UNSEEN)[label]
    rng = np.random.default_rng(0)
    built = kind.build(rng, size or kind.size)
    if kind.damp is not None:
        return System(label, _canonical(built.A), built.b, kind.damp)
    return System(label, _canonical(built), rng.standard_normal(built.shape[0]), None)


def systems(kinds: dict[str, Kind]) -> Iterator[System]:
    return map(system, kinds)


def _canonical(A: Any) -> Any:
    """Sorted rows with 32-bit indices, which every solver here takes without a copy."""
    A = scipy.sparse.csr_array(A)
    A.sum_duplicates()
    A.eliminate_zeros()
    return scipy.sparse.csr_array((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)), shape=A.shape)
