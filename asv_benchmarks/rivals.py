"""The field's other methods, each for a whole run."""

from .systems import Timed, matrix

METHODS = ["kaczmarz", "motzkin", "skm", "grk", "fdbk", "block-kaczmarz", "quantile-rk", "rek", "rcd", "cgls"]
METHODS += ["cimmino", "tail-averaged-rk", "iterative-sketching", "kaczmarz++"]


class Rivals(Timed):
    params, param_names = (METHODS,), ("method",)

    def setup(self, method: str) -> None:
        self.prepare(matrix("dense", 1500, 60), method=method, rtol=1e-6)
        assert self.solve().converged

    def time_solve(self, method: str) -> None:
        self.solve()
