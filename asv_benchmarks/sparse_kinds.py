"""The matrices of the sparse corpus. Each function takes a generator and a size."""

from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pyamg
import scipy.sparse
from scipy.ndimage import gaussian_filter
from scipy.spatial import Delaunay, KDTree

from iskrylov.problems.definite import poisson

Generator = np.random.Generator


class Observed(NamedTuple):
    """A problem of least squares."""

    A: Any
    b: np.ndarray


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


def observed(rng: Generator, A: Any) -> Observed:
    signal = A @ rng.standard_normal(A.shape[1])
    return Observed(A, signal + 0.1 * signal.std() * rng.standard_normal(len(signal)))


def line_blur(rng: Generator, n: int) -> Any:
    """A signal under a Gaussian blur that reaches eight samples."""
    offsets = np.arange(-8, 9)
    weights = np.exp(-2.0 * (offsets / 8) ** 2)
    return observed(rng, scipy.sparse.diags_array(weights / weights.sum(), offsets=offsets, shape=(n, n)))


def inpainting(rng: Generator, size: int) -> Any:
    """A picture from a fiftieth of its pixels, with a penalty on its second differences."""
    known = identity(size**2)[rng.random(size**2) < 0.02]
    return observed(rng, scipy.sparse.vstack([known, *along_each_axis(differences(size, 2), 2)]))


def tetrahedra(rng: Generator, size: int) -> Any:
    """Linear finite elements for −Δu + u, on a Delaunay mesh of a cubic grid whose inner points have been shaken."""
    points = np.indices((size, size, size)).reshape(3, -1).T.astype(float)
    is_inner = ((points > 0) & (points < size - 1)).all(axis=1)
    points[is_inner] += rng.uniform(-0.3, 0.3, (is_inner.sum(), 3))
    corners = Delaunay(points).simplices
    coordinates = np.dstack([np.ones(corners.shape), points[corners]])
    volumes = abs(np.linalg.det(coordinates)) / 6
    is_solid = volumes > 1e-9  # Four points of a face can make a flat one.
    corners = corners[is_solid]
    gradients = np.linalg.inv(coordinates[is_solid])[:, 1:]
    stiffness = np.einsum("t,tki,tkj->tij", volumes[is_solid], gradients, gradients)
    places = corners.repeat(4, axis=1).ravel(), np.tile(corners, 4).ravel()
    A = scipy.sparse.csr_array((stiffness.ravel(), places))
    return (A + A.T) / 2 + identity(size**3) / size**2


def quadratic_elements(rng: Generator, size: int) -> Any:
    """Poisson's equation on a square of biquadratic elements."""
    nodes = 2 * np.arange(size)[:, np.newaxis] + np.arange(3)
    places = nodes.repeat(3, axis=1).ravel(), np.tile(nodes, 3).ravel()

    def on_a_line(element: list[float]) -> Any:
        return scipy.sparse.csr_array((np.tile(element, size), places))[1:-1, 1:-1]

    stiffness = on_a_line([7.0, -8, 1, -8, 16, -8, 1, -8, 7])
    mass = on_a_line([4.0, 2, -1, 2, 16, 2, -1, 2, 4])
    return scipy.sparse.kron(stiffness, mass) + scipy.sparse.kron(mass, stiffness)


def curl_curl(rng: Generator, size: int) -> Any:
    """Eddy currents, with the unknowns on the edges of a square grid."""
    slope = differences(size + 1)
    curl = scipy.sparse.hstack([scipy.sparse.kron(slope, identity(size)), -scipy.sparse.kron(identity(size), slope)])
    return curl.T @ curl + 1e-3 * identity(curl.shape[1])


def truss(rng: Generator, n: int) -> Any:
    """Bars along the edges of a Delaunay mesh in the plane, with each joint on a weak spring."""
    points = rng.random((n, 2))
    corners = Delaunay(points).simplices
    first = corners.ravel()
    second = np.roll(corners, 1, axis=1).ravel()
    directions = points[first] - points[second]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    unknowns = np.c_[2 * first, 2 * first + 1, 2 * second, 2 * second + 1]
    places = np.arange(len(first)).repeat(4), unknowns.ravel()
    strains = scipy.sparse.csr_array((np.c_[directions, -directions].ravel(), places))
    return strains.T @ strains + 1e-5 * identity(2 * n)


def _picture(rng: Generator, size: int) -> np.ndarray:
    """Smooth, with values of about 1."""
    pixels = gaussian_filter(rng.standard_normal((size, size)), 8)
    return pixels / pixels.std()


def optical_flow(rng: Generator, size: int) -> Any:
    """Horn and Schunck's equations, for two velocities at each pixel."""
    constancy = scipy.sparse.hstack([scipy.sparse.diags_array(g.ravel()) for g in np.gradient(_picture(rng, size))])
    gradient = scipy.sparse.vstack(along_each_axis(differences(size), 2))
    return constancy.T @ constancy + scipy.sparse.kron(identity(2), gradient.T @ gradient)


def segmentation(rng: Generator, size: int) -> Any:
    """A random walker on a picture in two tones, who seldom crosses between them. A pixel in 1000 has a label."""
    pixels = (_picture(rng, size) > 0) + 0.1 * rng.standard_normal((size, size))
    gradient = scipy.sparse.vstack(along_each_axis(differences(size), 2), "csr")
    weights = scipy.sparse.diags_array(np.exp(-10 * (gradient @ pixels.ravel()) ** 2) + 1e-6)
    is_labelled = rng.random(size**2) < 1e-3
    return gradient.T @ weights @ gradient + scipy.sparse.diags_array(is_labelled.astype(float))


def random_field(rng: Generator, size: int) -> Any:
    """The precision of a Matérn field in a cube, given observations at a tenth of the points."""
    root = grid_poisson(rng, size, 3) + 0.1 * identity(size**3)
    is_observed = rng.random(size**3) < 0.1
    return root @ root + scipy.sparse.diags_array(is_observed.astype(float))


def roads(rng: Generator, size: int) -> Any:
    """The Laplacian of a square grid that has lost a third of its edges, plus 1e-6·I."""
    gradient = scipy.sparse.vstack(along_each_axis(differences(size), 2), "csr")
    kept = gradient[rng.random(gradient.shape[0]) < 2 / 3]
    return kept.T @ kept + 1e-6 * identity(size**2)


def small_world(rng: Generator, n: int) -> Any:
    """The Laplacian of a ring with three neighbours on each side and one edge in 100 moved at random, plus 1e-4·I."""
    first = np.arange(n).repeat(3)
    second = (first + np.tile([1, 2, 3], n)) % n
    is_moved = rng.random(3 * n) < 0.01
    second[is_moved] = rng.integers(n, size=is_moved.sum())
    return laplacian(first, second, np.ones(3 * n), n) + 1e-4 * identity(n)


def picture_blur(rng: Generator, size: int) -> Observed:
    """A picture under a 3×3 blur, with a penalty on its gradient."""
    line = scipy.sparse.diags_array([0.25, 0.5, 0.25], offsets=[-1, 0, 1], shape=(size, size))
    penalties = [0.05 * slope for slope in along_each_axis(differences(size), 2)]
    return observed(rng, scipy.sparse.vstack([scipy.sparse.kron(line, line), *penalties]))


def trajectory(rng: Generator, steps: int) -> Observed:
    """Kalman smoothing of six states that turn into each other, of which two combinations are observed."""
    transition, _ = np.linalg.qr(rng.standard_normal((6, 6)))
    later = scipy.sparse.kron(scipy.sparse.eye_array(steps - 1, steps, k=1), identity(6))
    earlier = scipy.sparse.kron(scipy.sparse.eye_array(steps - 1, steps), transition)
    observations = scipy.sparse.kron(identity(steps), rng.standard_normal((2, 6)))
    return observed(rng, scipy.sparse.vstack([30 * (later - earlier), observations]))
