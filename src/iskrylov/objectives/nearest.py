"""The objective of `solve`."""

from iskrylov.toolkit import LinearObjective


class Nearest(LinearObjective):
    """The solution of Ax = b that is nearest to x₀."""

    name, consistent = "nearest", True
