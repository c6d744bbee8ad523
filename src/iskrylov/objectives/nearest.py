"""The objective of `solve`."""

from iskrylov.objectives.pseudoinverse import NearestMinimiser


class Nearest(NearestMinimiser):
    """The solution of Ax = b that is nearest to x₀."""

    name, consistent = "nearest", True
