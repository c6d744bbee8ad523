"""An objective with its own prox: the nonnegative solution of least norm. The paper's loop finds it, window and all."""

import numpy as np

import iskrylov
from iskrylov.toolkit import ProximalObjective


class Nonnegative(ProximalObjective):
    """Minimise ½‖x‖² subject to Ax = b and x ≥ 0."""

    @staticmethod
    def prox(z: float, j: int, parameters: np.ndarray) -> float:
        return max(z, 0.0)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    A = rng.standard_normal((100, 200))
    b = A @ rng.standard_normal(200).clip(0)
    for memory in (1, 50):
        result = iskrylov.solve(A, b, objective=Nonnegative(), method="is-krylov", sketch="row", memory=memory, rng=0)
        print(f"ℓ = {memory}: {result.status} in {result.iterations} iterations, with min(x) = {result.x.min()}")
