"""Parallel-beam X-ray tomography, where Kaczmarz's method is known as ART."""

import numpy as np
import scipy.sparse

from iskrylov.core.problem import Problem
from iskrylov.errors import whole_number

# Shepp and Logan's head, with Toft's higher contrast: density, half-axes, centre, and tilt in degrees.
_ELLIPSES = [
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
]


def tomography(rng: np.random.Generator, *, size: int = 32, angles: int = 90, rays: int | None = None) -> Problem:
    """Line integrals through a size×size head phantom. An entry is the length of one ray within one pixel."""
    size, angles = whole_number("size", size, 2), whole_number("angles", angles)
    rays = round(2**0.5 * size) if rays is None else whole_number("rays", rays)
    offsets = (np.arange(rays) - (rays - 1) / 2) * 2**0.5 * size / rays
    # The half step keeps rays from running along grid lines.
    views = [_view(size, np.pi * (k + 0.5) / angles, offsets) for k in range(angles)]
    return Problem(scipy.sparse.vstack(views, format="csr"), x=phantom(size).ravel(), image_shape=(size, size))


def phantom(size: int) -> np.ndarray:
    """The head, with each pixel the mean of 4×4 samples."""
    axis = (np.arange(4 * size) + 0.5) / (2 * size) - 1
    points = axis - 1j * axis[:, None]
    image = np.zeros(points.shape)
    for density, a, b, x, y, tilt in _ELLIPSES:
        local = (points - complex(x, y)) * np.exp(-1j * np.radians(tilt))
        image += density * ((local.real / a) ** 2 + (local.imag / b) ** 2 <= 1)
    return image.reshape(size, 4, size, 4).mean(axis=(1, 3))


def _view(size: int, angle: float, offsets: np.ndarray) -> scipy.sparse.csr_array:
    """Siddon's method: sort each ray's crossings of the grid, and place each segment by its midpoint."""
    heading = np.array([np.cos(angle), np.sin(angle)])
    starts = size / 2 + np.outer([-heading[1], heading[0]], offsets)[:, :, None]
    grid = np.arange(size + 1)
    crossings = np.sort(np.hstack([(grid - starts[k]) / heading[k] for k in (0, 1) if abs(heading[k]) > 1e-12]))
    lengths, middles = np.diff(crossings), (crossings[:, 1:] + crossings[:, :-1]) / 2
    column, row = np.floor(starts + heading[:, None, None] * middles).astype(int)
    inside = (lengths > 1e-9) & (np.minimum(column, row) >= 0) & (np.maximum(column, row) < size)
    places = np.nonzero(inside)[0], (row * size + column)[inside]
    return scipy.sparse.csr_array((lengths[inside], places), shape=(len(offsets), size * size))
