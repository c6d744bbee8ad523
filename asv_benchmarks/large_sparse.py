"""`auto` on large sparse systems, and the best solvers that pip installs on the same ones."""

from .peers import PEERS, call_of_auto
from .sparse_corpus import system
from .systems import Timed

SIZES = {"Poisson, 2D": 250, "rough diffusion, 3D": 16, "elasticity, 2D": 60, "surface": 150, "blur, 1D": 20_000}
"""They are smaller than in the benchmark `peers`, so that even a peer that suits one badly ends soon."""


class LargeSparse(Timed):
    params = (list(SIZES),)
    param_names = ("system",)

    def setup(self, label: str) -> None:
        self.solve = call_of_auto(system(label, SIZES[label]))
        self.solve()

    def time_auto(self, label: str) -> None:
        self.solve()


class Peers(Timed):
    """These change with the machine and with their own versions, and so give the history of `auto` its scale."""

    params = (list(SIZES), list(PEERS))
    param_names = ("system", "peer")
    runs_iskrylov = False

    def setup(self, label: str, peer: str) -> None:
        self.system = system(label, SIZES[label])

    def track_time(self, label: str, peer: str) -> float:
        """A peer keeps its own clock, which leaves out the copy into its format."""
        return min(PEERS[peer](self.system).seconds for _ in range(2))

    track_time.unit = "seconds"
