"""GMRES with one fixed embedding S: both methods minimise ‖Sᴴ(b − Ax)‖ over x₀ plus the Krylov space of A.

They are for square systems. If A is singular, the solution that they find need not be the nearest to x₀.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from iskrylov import Step, Task
from iskrylov.toolkit import (
    Decrease,
    Steps,
    checked_draw,
    make_sketch,
    norm,
    notes,
    require_memory,
    traits,
    whole_number,
)

Embed = Callable[[np.ndarray], np.ndarray]
Process = Callable[[Task, Embed, np.ndarray, np.ndarray], Iterator[np.ndarray]]
"""Fills the basis from the residual. Yields the residual, then A times each basis vector, in sketched coordinates."""


@traits(minimum_norm=False)
def sgmres(
    task: Task, *, restart: int = 100, truncation: int = 4, sketch: Any = None, block_size: int | None = None
) -> Steps:
    """Sketched GMRES (Nakatsukasa and Tropp): Arnoldi against the last `truncation` vectors only."""
    depth = whole_number("truncation", truncation)

    def truncated_arnoldi(task: Task, embed: Embed, r: np.ndarray, basis: np.ndarray) -> Iterator[np.ndarray]:
        yield embed(r)
        w = r
        for k in range(len(basis)):
            basis[k] = w / norm(w)
            w = task.matrix.matvec(basis[k])
            yield embed(w)
            size, w = norm(w), _orthogonalised(w, basis[max(0, k + 1 - depth) : k + 1])[0]
            if norm(w) <= 4 * np.finfo(w.dtype).eps * size:
                return

    return _start(task, "sgmres", truncated_arnoldi, restart, sketch, block_size)


@traits(minimum_norm=False)
def rgmres(task: Task, *, restart: int = 100, sketch: Any = None, block_size: int | None = None) -> Steps:
    """Randomized GMRES (Balabanov and Grigori): Arnoldi with a basis that is orthonormal once sketched."""
    return _start(task, "rgmres", _randomized_arnoldi, restart, sketch, block_size)


def _randomized_arnoldi(task: Task, embed: Embed, r: np.ndarray, basis: np.ndarray) -> Iterator[np.ndarray]:
    w, image = r, embed(r)
    images = np.empty((len(basis), len(image)), r.dtype)
    column = np.zeros(len(basis) + 1, r.dtype)
    column[0] = norm(image)
    yield column.copy()
    for k in range(len(basis)):
        if not abs(column[k]) > 4 * np.finfo(r.dtype).eps * norm(column):
            return
        basis[k], images[k] = w / column[k], image / column[k]
        w = task.matrix.matvec(basis[k])
        column[: k + 1] = _orthogonalised(embed(w), images[: k + 1])[1]
        w -= column[: k + 1] @ basis[: k + 1]
        image = embed(w)
        column[k + 1] = norm(image)
        yield column.copy()


def _orthogonalised(v: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Classical Gram–Schmidt, twice. Return what is left of v, and the coefficients."""
    first = (rows @ v.conj()).conj()
    v = v - first @ rows
    second = (rows @ v.conj()).conj()
    return v - second @ rows, first + second


def _start(task: Task, who: str, process: Process, restart: int, sketch: Any, block_size: int | None) -> Steps:
    task.require_square(who)
    n, dtype = task.matrix.shape[0], task.matrix.dtype
    restart = min(whole_number("restart", restart), n)
    require_memory(restart * n * dtype.itemsize, f"a basis of {restart} vectors")
    # Four times the dimension gives a distortion of about a half. If that is no reduction, none is made.
    size = 4 * (restart + 1) if block_size is None else whole_number("block_size", block_size)
    if sketch is None:
        sketch = "identity" if size >= n else {"name": "sparse-sign", "nonzeros": 8}
        block_size = None if size >= n else size
    elif block_size is None and isinstance(sketch, str) and hasattr(make_sketch(sketch), "block_size"):
        block_size = size
    chosen = make_sketch(sketch, block_size)
    S: Any = np.arange(n) if sketch == "identity" else checked_draw(next(iter(chosen.draws(task.A, task.rng))), n)
    adjoint = None if len(S.shape) == 1 else S.H if hasattr(S, "rmatvec") else S.conj().T

    def embed(v: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(v[S] if adjoint is None else adjoint @ v, dtype)

    if S.shape[-1] <= restart < n:
        raise ValueError(f"the embedding needs more than restart = {restart} columns, and has {S.shape[-1]}")
    steps = _cycles(task, process, embed, np.empty((restart, n), dtype))
    return notes.announce(steps, notes.Choice(options={"restart": restart, "block_size": S.shape[-1]}))


def _cycles(task: Task, process: Process, embed: Embed, basis: np.ndarray) -> Steps:
    x = task.x0
    residuals = Decrease(0.999, setbacks=2)
    is_gaining = True
    while is_gaining:
        r = task.residual(x)
        if norm(r) == 0:
            return
        is_gaining = residuals.continues(norm(r))
        x = yield from _cycle(task, x, process(task, embed, r, basis), basis)


def _cycle(task: Task, x: np.ndarray, columns: Iterator[np.ndarray], basis: np.ndarray) -> Any:
    """Solve the small least-squares problem by a growing QR factorization. Return the last iterate."""
    rest, eps = next(columns), float(np.finfo(x.dtype).eps)
    Q, R = np.empty((len(basis), len(rest)), x.dtype), np.zeros((len(basis), len(basis)), x.dtype)
    along, y = np.zeros(len(basis), x.dtype), np.zeros(0, x.dtype)
    reported, products, counted, largest = 0, 0, 0, 0.0

    def progress() -> Step:
        return Step(x + y @ basis[: len(y)], products - counted, len(y) - reported, norm(rest))

    for k, column in enumerate(columns):
        products += 1
        largest = max(largest, norm(column))
        q, R[:k, k] = _orthogonalised(column, Q[:k])
        R[k, k] = size = norm(q)
        if not size > 16 * eps * largest:
            break
        Q[k] = q / size
        along[k] = np.vdot(Q[k], rest)
        rest = rest - along[k] * Q[k]
        y = solve_triangular(R[: k + 1, : k + 1], along[: k + 1], check_finite=False)
        # Past this, the basis is so ill-conditioned that rounding in the sum outweighs the residual.
        if eps * norm(y) * largest > 0.1 * norm(rest) or k + 1 == len(basis):
            break
        if len(y) - reported >= task.yield_at.iterations or norm(rest) <= task.yield_at.low:
            yield progress()
            reported, counted = len(y), products
    last = progress()
    yield last
    return last.x
