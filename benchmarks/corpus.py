"""The systems that `auto` is judged on: kinds from applications, each in three sizes with a seed of its own."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import iskrylov
from iskrylov.problems import applications


class Kind(NamedTuple):
    damp: float | None
    """None stands for `solve`, and any number for `lstsq`."""
    options: tuple[str, ...]
    sizes: list[tuple[int, ...]]


SEEN = {
    "fixed_effects": Kind(0, ("workers", "firms"), [(1000, 100), (6000, 1500), (30_000, 3000)]),
    "word_counts": Kind(1, ("m", "n"), [(1000, 5000), (20_000, 5000), (10_000, 50_000)]),
    "latent_factors": Kind(10, ("m", "n"), [(50, 8000), (200, 20_000), (3000, 1000)]),
    "spline": Kind(0.01, ("points", "size"), [(5000, 16), (20_000, 80), (100_000, 52)]),
    "surface": Kind(0, ("size",), [(40,), (120,), (300,)]),
    "flow": Kind(None, ("size",), [(30,), (90,), (200,)]),
    "ranking": Kind(0, ("players", "games"), [(300, 5000), (5000, 30_000), (30_000, 400_000)]),
    "regression": Kind(0, ("m", "n"), [(2000, 30), (50_000, 100), (6000, 1200)]),
    "deblurring": Kind(0.03, ("size", "radius"), [(32, 2), (100, 3), (256, 2)]),
    "production": Kind(None, ("sectors", "inputs"), [(500, 20), (5000, 10), (80_000, 6)]),
}
UNSEEN = {
    "levelling": Kind(0, ("stations",), [(800,), (8000,), (50_000,)]),
    "smoothing": Kind(0, ("n", "stiffness"), [(2000, 10), (30_000, 1000), (200_000, 100)]),
    "margins": Kind(None, ("size",), [(12,), (30,), (70,)]),
    "random_features": Kind(0.03, ("m", "n"), [(1000, 200), (20_000, 500), (1500, 4000)]),
    "traffic": Kind(None, ("size", "trips"), [(12, 2000), (30, 10_000), (70, 40_000)]),
}
"""Of these, only levelling and smoothing have been used in tuning `auto`."""


class Case(NamedTuple):
    kind: str
    A: Any
    b: np.ndarray
    damp: float | None

    @property
    def label(self) -> str:
        return "{} {}×{}".format(self.kind.replace("_", "-"), *self.A.shape)

    def run(self, **options: Any) -> iskrylov.Result:
        if self.damp is None:
            return iskrylov.solve(self.A, self.b, rtol=1e-10, rng=0, **options)
        return iskrylov.lstsq(self.A, self.b, damp=self.damp, rtol=1e-10, rng=0, **options)


def cases(kinds: dict[str, Kind]) -> Iterator[Case]:
    for name, kind in kinds.items():
        for seed, size in enumerate(kind.sizes):
            build = getattr(applications, name)
            problem = build(np.random.default_rng(seed), **dict(zip(kind.options, size, strict=True)))
            yield Case(name, problem.A, problem.b, kind.damp)
