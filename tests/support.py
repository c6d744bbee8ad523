"""Systems and helpers that several tests share."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

from iskrylov import registry
from iskrylov.problems.spectral import synthetic

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "iskrylov"]
SIMULTANEOUS = ["cav", "drop", "os-sart", "sart"]
ROBUST = ["quantile", "quantile-rk", "reblock", "tail-averaged-rk"]
SKETCHES = registry.sketches.names()
SQUARE_ONLY = ["gmres", "rgmres", "sgmres"]
DEFINITE_ONLY = ["cd++", "cg", "cholesky", "nystrom-cg", "pivoted-cholesky-cg"]
GRAPHS_ONLY = ["amg-cg"]
"""Unless A is definite, these take only an incidence matrix."""
NOT_NEAREST = [*SIMULTANEOUS, "projected-lbfgs", "rcd"]
RESTRICTED = {*SQUARE_ONLY, *DEFINITE_ONLY, *GRAPHS_ONLY, *ROBUST, *NOT_NEAREST, "sparse-qr"}
ANY_SHAPE = sorted({*registry.solvers.names()} - RESTRICTED)
LEAST_SQUARES = ["auto", "rcd-krylov", "lsqr", "lsmr", "lsqr-compiled", "sketch-precondition", "normal-equations"]
LEAST_SQUARES += ["lsqr-scaled", "sparse-cholesky", "qr", "pinv", "lsqminnorm", "cgls", "rek", "iterative-sketching"]
LEAST_SQUARES += ["reabk"]
EVERY_WAY = [{"method": name} for name in ANY_SHAPE]
EVERY_WAY += [{"method": "is-krylov", "sketch": name} for name in SKETCHES if name not in ROBUST]
TABLE_1 = ["abtaha2", "model1", "crew1", "WorldCities", "well1033", "cr42", "Franz1", "GL7d11", "D_6", "rel6"]
TABLE_1 += ["lp_ship04s"]
NAMED = [*TABLE_1, "a9a", "cod-rna"]

every_way = pytest.mark.parametrize("how", EVERY_WAY, ids=lambda how: how.get("sketch", how["method"]))


def system(m=60, n=20, rank=None, kappa=5, seed=0, dtype="float64"):
    """A, a consistent b, and the solution of least norm."""
    rng = np.random.default_rng(seed)
    problem = synthetic(rng, m=m, n=n, rank=rank, kappa=kappa, dtype=dtype)
    x = problem.row_space @ rng.standard_normal(problem.row_space.shape[1])
    return problem.A, (problem.A @ x).astype(dtype), x


def differences(n):
    """(n − 1)×n, with κ ≈ n and the constants as its null space."""
    return scipy.sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n)).tocsr()


def grid(side):
    """The incidence matrix of a square grid."""
    D, identity = differences(side), scipy.sparse.eye_array(side)
    return scipy.sparse.vstack([scipy.sparse.kron(D, identity), scipy.sparse.kron(identity, D)], "csr")


def laplacian(side):
    """The five-point Laplacian of a square grid, which is definite."""
    line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    return scipy.sparse.csr_array(scipy.sparse.kronsum(line, line))


def categories(rng, rows, features=10):
    """One-hot columns, so of deficient rank, with a category that only the first row has."""
    chosen = rng.choice(7, (rows, features), p=np.array([64, 16, 8, 4, 2, 1, 1]) / 96)
    chosen[0] = 7
    return np.eye(8)[chosen].reshape(rows, -1)


def minimiser(A, b, x0, damp=0.0):
    """From the SVD."""
    U, sigma, Vh = np.linalg.svd(A, full_matrices=False)
    gains = np.divide(sigma, sigma**2 + damp**2, np.zeros(len(sigma)), where=sigma > 1e-11 * sigma[0])
    return x0 + (Vh.conj().T * gains) @ (U.conj().T @ (b - A @ x0))


def error(x, truth):
    return np.linalg.norm(x - truth) / (np.linalg.norm(truth) or 1)


def command(*arguments, **options):
    """Run the command line in a new process."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, encoding="utf-8", **options)


def python(program, **variables):
    """Run a program in a new process, with these variables added to its environment. It must succeed."""
    environment = {**os.environ, **variables}
    run = subprocess.run([sys.executable, "-c", program], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run


def wide(values, plain=()):
    """Parameters of which plain `nox` runs only those in `plain`, and `nox -s full` the rest."""
    return [
        pytest.param(
            *(value if isinstance(value, tuple) else [value]), marks=() if value in plain else pytest.mark.full
        )
        for value in values
    ]
