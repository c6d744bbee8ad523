"""The field's other methods, as their formulas read. Each takes floats or Fractions; r = b − Ax.

A row rule lists its outcomes: each is a probability, and the rows to step on. An iteration yields each x, and takes
its random choices as arguments.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import combinations, count
from typing import Any

import numpy as np

Array = np.ndarray
Outcomes = list[tuple[Any, list[int]]]


def norm2(v: Array) -> Any:
    return (v.conj() @ v).real


def distances(A: Array, b: Array, x: Array) -> dict[int, Any]:
    """δᵢ = |rᵢ|²/‖aᵢ‖², for each row that is not empty."""
    return {i: abs(b[i] - a @ x) ** 2 / norm2(a) for i, a in enumerate(A) if a.any()}


def project(a: Array, target: Any, x: Array, relaxation: Any = 1) -> Array:
    """Onto the hyperplane a·x = target."""
    return x + relaxation * (target - a @ x) / norm2(a) * a.conj()


def average(A: Array, b: Array, x: Array, rows: Sequence[int]) -> Array:
    """The step along d = A_Jᴴ r_J that leaves the least error. On one row it is the projection."""
    r = (b - A @ x)[list(rows)]
    d = A[list(rows)].conj().T @ r
    return x + norm2(r) / norm2(d) * d if d.any() else x


def motzkin(A: Array, b: Array, x: Array) -> Outcomes:
    """The farthest row."""
    delta = distances(A, b, x)
    return [(1, [max(delta, key=lambda i: delta[i])])]


def skm(A: Array, b: Array, x: Array, sample_size: int) -> Outcomes:
    """The farthest row of a uniform sample."""
    delta = distances(A, b, x)
    samples = list(combinations(range(len(A)), min(sample_size, len(A))))
    return [(Fraction(1, len(samples)), [max(sample, key=lambda i: delta.get(i, 0))]) for sample in samples]


def far_rows(A: Array, b: Array, x: Array, theta: Any) -> list[int]:
    delta = distances(A, b, x)
    level = theta * max(delta.values()) + (1 - theta) * norm2(b - A @ x) / norm2(A.ravel())
    level = min(level, max(delta.values()))  # In floats, rounding can lift it above the farthest row.
    return [i for i in delta if delta[i] >= level]


def grk(A: Array, b: Array, x: Array, theta: Any = Fraction(1, 2)) -> Outcomes:
    """One of the far rows, in proportion to |rᵢ|²."""
    r = b - A @ x
    U = far_rows(A, b, x, theta)
    return [(abs(r[i]) ** 2 / norm2(r[U]), [i]) for i in U]


def fdbk(A: Array, b: Array, x: Array, theta: Any = Fraction(1, 2)) -> Outcomes:
    """All the far rows."""
    return [(1, far_rows(A, b, x, theta))]


def quantile_rk(A: Array, b: Array, x: Array, quantile: Any = Fraction(7, 10)) -> Outcomes:
    """With all the rows as the sample. Ours keeps at least 3n of them."""
    delta = distances(A, b, x)
    kept = min(len(delta), max(math.ceil(quantile * len(delta)), 3 * len(x)))
    level = sorted(delta.values())[kept - 1]
    return [(Fraction(1, len(delta)), [i] if delta[i] <= level else []) for i in delta]


def kaczmarz(A: Array, b: Array, x: Array, rows: Iterable[int], relaxation: Any = 1) -> Iterator[Array]:
    for i in rows:
        if A[i].any():
            x = project(A[i], b[i], x, relaxation)
            yield x


def block_kaczmarz(A: Array, b: Array, x: Array, blocks: Iterable[Any]) -> Iterator[Array]:
    """In floats only."""
    for J in blocks:
        x = x + np.linalg.pinv(A[J], 1e-10) @ (b[J] - A[J] @ x)
        yield x


def tail_averaged_rk(A: Array, b: Array, x: Array, rows: Iterable[int]) -> Iterator[Array]:
    xs: list[Array] = []
    for latest in kaczmarz(A, b, x, rows):
        xs.append(latest)
        tail = xs[len(xs) // 2 :]
        yield np.sum(tail, axis=0) / len(tail)


def rek(A: Array, b: Array, x: Array, z: Array, draws: Iterable[tuple[int, int]]) -> Iterator[tuple[Array, Array]]:
    """Each draw is a column and a row. It yields x and z."""
    for j, i in draws:
        z = project(A[:, j].conj(), 0, z)
        x = project(A[i], b[i] - z[i], x)
        yield x, z


def reabk(
    A: Array, b: Array, x: Array, z: Array, draws: Iterable[tuple[Any, Any]], alpha: Any
) -> Iterator[tuple[Array, Array]]:
    """Each draw is a block of columns and a block of rows. It yields x and z."""
    for columns, rows in draws:
        C = A[:, columns]
        R = A[rows]
        z = z - alpha * C @ (C.conj().T @ z) / norm2(C.ravel())
        x = x + alpha * R.conj().T @ (b[rows] - z[rows] - R @ x) / norm2(R.ravel())
        yield x, z


def reblock(A: Array, b: Array, x: Array, blocks: Iterable[Any], regularization: float) -> Iterator[Array]:
    """In floats only, and before any averaging."""
    for J in blocks:
        G = A[J] @ A[J].conj().T + regularization * len(J) * np.eye(len(J))
        x = x + A[J].conj().T @ np.linalg.solve(G, b[J] - A[J] @ x)
        yield x


def accelerated_rk(A: Array, b: Array, x: Array, rows: Iterable[int], least_eigenvalue: float) -> Iterator[Array]:
    """In floats only. m counts the rows that are not empty."""
    m = np.count_nonzero(A.any(axis=1))
    v = x
    gamma = 0.0
    for i in rows:
        gamma = np.roots([1, (least_eigenvalue * gamma**2 - 1) / m, -(gamma**2)]).max()
        alpha = (m - gamma * least_eigenvalue) / (gamma * (m**2 - least_eigenvalue))
        beta = 1 - gamma * least_eigenvalue / m
        y = alpha * v + (1 - alpha) * x
        x = project(A[i], b[i], y)
        v = beta * v + (1 - beta) * y + gamma * (x - y)
        yield x


def nystrom_preconditioner(K: Array, ridge: float, Omega: Array) -> Array:
    """In floats only: P⁻¹ for K + ridge·I, from the test matrix Ω."""
    Y = K @ Omega
    approximation = Y @ np.linalg.pinv(Omega.conj().T @ Y) @ Y.conj().T
    eigenvalues, vectors = np.linalg.eigh(approximation)
    size = Omega.shape[1]
    shifted = eigenvalues[-size:] + ridge
    U = vectors[:, -size:]
    return shifted[0] * (U / shifted) @ U.conj().T + np.eye(len(K)) - U @ U.conj().T


def rcd(A: Array, b: Array, x: Array, columns: Iterable[int]) -> Iterator[Array]:
    for j in columns:
        x = x.copy()
        x[j] += A[:, j].conj() @ (b - A @ x) / norm2(A[:, j])
        yield x


def cgls(A: Array, b: Array, x: Array) -> Iterator[Array]:
    r = b - A @ x
    p = s = A.conj().T @ r
    while s.any():
        alpha = norm2(s) / norm2(A @ p)
        x = x + alpha * p
        r = r - alpha * (A @ p)
        previous = s
        s = A.conj().T @ r
        p = s + norm2(s) / norm2(previous) * p
        yield x


def cimmino(A: Array, b: Array, x: Array, relaxation: Any) -> Iterator[Array]:
    while True:
        moves = [project(a, target, x) - x for a, target in zip(A, b, strict=True) if a.any()]
        x = x + relaxation * np.sum(moves, axis=0) / len(A)
        yield x


def simultaneous_weights(name: str, A: Array) -> tuple[Array, Array]:
    """The diagonals of M and D for "sart", "cav" or "drop". An empty row or column gets a weight of 0."""
    counts = (A != 0).sum(axis=0)
    if name == "sart":
        rows = abs(A).sum(axis=1)
        columns = abs(A).sum(axis=0)
    elif name == "cav":
        rows = abs(A) ** 2 @ counts
        columns = np.ones(A.shape[1])
    else:
        rows = (abs(A) ** 2).sum(axis=1)
        columns = counts
    return 1 / np.where(rows > 0, rows, np.inf), 1 / np.where(columns > 0, columns, np.inf)


def simultaneous(
    name: str, A: Array, b: Array, x: Array, blocks: Iterable[Any], relaxation: float, bounds: Any = None
) -> Iterator[Array]:
    """In floats only. Each step is on one block of rows, with that block's own weights."""
    for rows in blocks:
        M, D = simultaneous_weights(name, A[rows])
        x = x + relaxation * D * (A[rows].conj().T @ (M * (b[rows] - A[rows] @ x)))
        if bounds:
            x = np.clip(x, *bounds)
        yield x


def iterative_sketching(A: Array, b: Array, S: Array) -> Iterator[Array]:
    """In floats only, from x₀ = 0, for a d×m embedding S and an A of full column rank."""
    Q, R = np.linalg.qr(S @ A)
    beta = A.shape[1] / len(S)
    x = previous = np.linalg.solve(R, Q.conj().T @ (S @ b))
    while True:
        step = np.linalg.solve(R, np.linalg.solve(R.conj().T, A.conj().T @ (b - A @ x)))
        momentum = beta * (x - previous)
        previous = x
        x = x + (1 - beta) ** 2 * step + momentum
        yield x


def kaczmarz_plus_plus(A: Array, b: Array, x: Array, q: int, ridge: float, rng: Any) -> Iterator[Array]:
    """In floats only, on a system whose rows are already mixed.

    Blocks J are kept, and drawn again ever more often. The momentum z has the weights μ and η. They follow the rate ρ,
    which is estimated from the fall of ‖r‖² between two stretches of s iterations.
    """
    m, n = A.shape
    s = round(n / q + 1)
    mu = 1.0
    eta = 0.0
    ratio = 0.0
    z = 0 * x
    kept: list[Array] = []
    sizes: list[float] = []
    for t in count(1):
        if rng.random() < n * math.log(n) / (q * t):
            J = rng.choice(m, q, replace=False)
            kept.append(J)
        else:
            J = kept[int(rng.random() * len(kept))]
        r = b[J] - A[J] @ x
        w = A[J].conj().T @ np.linalg.solve(A[J] @ A[J].conj().T + ridge * np.eye(q), r)
        z = mu * (z + w)
        x = x + w + eta * z
        sizes.append(norm2(r))
        if t % (2 * s) == 0:
            c = t // (2 * s)
            old = c ** math.log(c) / (c + 1) ** math.log(c + 1)
            fall = min(1.0, sum(sizes[-s:]) / sum(sizes[-2 * s : -s]))
            ratio = old * ratio + (1 - old) * fall
            rho = 1 - ratio ** (1 / s)
            mu = (1 - rho) / (1 + rho)
            eta = q / (2 * n)
        yield x
