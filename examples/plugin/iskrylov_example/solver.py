from collections.abc import Iterator

import numpy as np
import scipy.sparse

import iskrylov


def relaxed_motzkin(task: iskrylov.Task, *, relaxation: float = 1.0) -> Iterator[np.ndarray]:
    """Motzkin's method: project onto the equation that is furthest away."""
    A = scipy.sparse.csr_array(task.A)
    x = task.x0
    norms2 = (abs(A) ** 2).sum(axis=1)
    norms2[norms2 == 0] = np.inf
    while True:
        r = task.b - A @ x
        i = np.argmax(abs(r) ** 2 / norms2)
        row = slice(A.indptr[i], A.indptr[i + 1])
        x[A.indices[row]] += relaxation * r[i] / norms2[i] * A.data[row].conj()
        yield x


relaxed_motzkin.monotone = True  # `iskrylov check` then tests that the error never rises.
