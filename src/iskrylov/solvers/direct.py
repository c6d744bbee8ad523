"""The paper's direct baselines. Both return the least-squares solution nearest to x₀."""

import numpy as np
import scipy.linalg

from iskrylov import Step, Task
from iskrylov.toolkit import require_memory


def pinv(task: Task) -> Step:
    """Form the pseudoinverse from the SVD, and multiply."""
    A, cutoff = _dense(task, "pinv", copies=5)
    return _answer(task, scipy.linalg.pinv(A, rtol=cutoff, check_finite=False) @ task.residual(task.x0))


def lsqminnorm(task: Task) -> Step:
    """A complete orthogonal decomposition (LAPACK's gelsy), as in MATLAB's function of that name."""
    A, cutoff = _dense(task, "lsqminnorm", copies=2)
    change = scipy.linalg.lstsq(A, task.residual(task.x0), cutoff, check_finite=False, lapack_driver="gelsy")[0]
    return _answer(task, change)


def _dense(task: Task, who: str, copies: int) -> tuple[np.ndarray, float]:
    matrix = task.matrix.in_memory(who)
    m, n = matrix.shape
    require_memory(copies * m * n * matrix.dtype.itemsize, f"{who} on a dense {m}×{n} matrix")
    # SciPy's default cut-off, ε, mistakes rounding for rank. In single precision ε·max(m, n) would drop real rank.
    eps = matrix.eps
    return matrix.dense(), min(max(m, n, 16) * eps, 0.03 * eps**0.5)


def _answer(task: Task, change: np.ndarray) -> Step:
    return Step(task.x0 + change, optimal=True)
