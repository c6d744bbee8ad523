"""Large sparse systems, on which `auto` meets CHOLMOD and multigrid: meshes, graphs, and least squares."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from iskrylov.problems import applications

from . import sparse_kinds as kinds


class System(NamedTuple):
    """It is positive definite if `damp` is None, and otherwise a least-squares problem."""

    label: str
    A: Any
    b: np.ndarray
    damp: float | None


class Kind(NamedTuple):
    """`build` takes a generator and a size. It returns a definite A, or the A and b of least squares."""

    build: Callable[[np.random.Generator, int], Any]
    size: int
    damp: float | None = None


SEEN = {
    "Poisson, 2D": Kind(partial(kinds.grid_poisson, dimensions=2), 600),
    "Poisson, 3D": Kind(partial(kinds.grid_poisson, dimensions=3), 64),
    "heat step, 2D": Kind(kinds.heat_step, 600),
    "elasticity, 2D": Kind(kinds.elasticity, 200),
    "elasticity, 3D": Kind(kinds.solid, 24),
    "rough diffusion, 2D": Kind(partial(kinds.rough_diffusion, dimensions=2), 450),
    "rough diffusion, 3D": Kind(partial(kinds.rough_diffusion, dimensions=3), 40),
    "rotated anisotropy, 2D": Kind(kinds.rotated_anisotropy, 400),
    "plate": Kind(kinds.plate, 300),
    "neighbours, 2D": Kind(partial(kinds.neighbour_graph, dimensions=2), 200_000),
    "social graph": Kind(kinds.social_graph, 200_000),
    "surface": Kind(lambda rng, size: applications.surface(rng, size=size), 600, damp=0),
    "flow": Kind(lambda rng, size: applications.flow(rng, size=size), 400, damp=0),
    "fixed effects": Kind(lambda rng, n: applications.fixed_effects(rng, workers=n, firms=n // 10), 30_000, damp=0),
    "spline": Kind(lambda rng, size: applications.spline(rng, points=8 * size**2, size=size), 150, damp=0.01),
    "blur, 1D": Kind(kinds.line_blur, 200_000, damp=0.01),
    "triangulation": Kind(kinds.triangulation, 200_000),
    "layered medium, 3D": Kind(kinds.layered_medium, 60),
    "fourth order, 3D": Kind(kinds.fourth_order, 50),
    "strip": Kind(kinds.strip, 10_000),
    "neighbours, 3D": Kind(partial(kinds.neighbour_graph, dimensions=3), 100_000),
    "levelling": Kind(lambda rng, n: applications.levelling(rng, stations=n), 200_000, damp=0),
    "ranking": Kind(lambda rng, n: applications.ranking(rng, players=n, games=12 * n), 50_000, damp=0),
    "inpainting": Kind(kinds.inpainting, 300, damp=0),
    "blur, 2D": Kind(kinds.picture_blur, 350, damp=0),
    "word counts": Kind(lambda rng, n: applications.word_counts(rng, m=10 * n, n=n, words=12), 20_000, damp=1),
}
UNSEEN = {
    "tetrahedra": Kind(kinds.tetrahedra, 36),
    "quadratic elements": Kind(kinds.quadratic_elements, 200),
    "curl-curl": Kind(kinds.curl_curl, 350),
    "truss": Kind(kinds.truss, 50_000),
    "optical flow": Kind(kinds.optical_flow, 300),
    "segmentation": Kind(kinds.segmentation, 500),
    "random field, 3D": Kind(kinds.random_field, 36),
    "roads": Kind(kinds.roads, 600),
    "small world": Kind(kinds.small_world, 200_000),
    "trajectory": Kind(kinds.trajectory, 30_000, damp=0),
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


def systems(labels: Iterable[str]) -> Iterator[System]:
    return map(system, labels)


def _canonical(A: Any) -> Any:
    """Sorted rows with 32-bit indices, which every solver here takes without a copy."""
    A = scipy.sparse.csr_array(A)
    A.sum_duplicates()
    A.eliminate_zeros()
    return scipy.sparse.csr_array((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)), shape=A.shape)
