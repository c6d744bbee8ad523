"""Other ways to call: many solves with one A, a damped wide A, and an operator."""

from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

import iskrylov
from benchmarks.common import best_times, consistent, named
from iskrylov.problems.applications import latent_factors, surface
from iskrylov.problems.spectral import geometric, synthetic


def reuse() -> None:
    """A later solve after `prepare`, as a share of the time of a fresh one."""
    rng = np.random.default_rng(0)
    dense = geometric(rng, m=6000, n=1200, kappa=3000).A
    for name, A in ("lp_cre_b", named("lp_cre_b").A), ("a 200×200 grid", surface(rng, size=200).A), ("dense", dense):
        ready, b = iskrylov.prepare(A, rng=0), consistent(A)
        ready.solve(A @ rng.standard_normal(A.shape[1]))
        later, fresh = best_times(partial(ready.solve, b), partial(iskrylov.solve, A, b, rng=0))
        print(f"  {name:16}{later / fresh:6.2f}")


def forms() -> None:
    """auto's time over a peer's: Cholesky for a damped wide A, and SciPy's LSQR for an operator, both at 1e-8."""
    rng = np.random.default_rng(0)
    A, b = (problem := latent_factors(rng, m=50, n=8000)).A, problem.b

    def cholesky() -> np.ndarray:
        return A.T @ scipy.linalg.cho_solve(scipy.linalg.cho_factor(A @ A.T + 100 * np.eye(50)), b)

    ours, theirs = best_times(partial(iskrylov.lstsq, A, b, damp=10), cholesky)
    print(f"  damped, 50×8000 {ours / theirs:6.2f}")
    for stored in synthetic(rng, m=4000, n=400, kappa=20).A, surface(rng, size=100).A:
        operator, rhs = scipy.sparse.linalg.aslinearoperator(stored), consistent(stored)
        peer = partial(scipy.sparse.linalg.lsqr, operator, rhs, atol=0, btol=1e-8, conlim=0)
        ours, theirs = best_times(partial(iskrylov.solve, operator, rhs), peer)
        print(f"  an operator, {stored.shape} {ours / theirs:6.2f}")
