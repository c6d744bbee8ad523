"""Cutting the rows of a matrix into blocks, as a `Plan` asks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from iskrylov.errors import NotApplicable, one_of, require_memory
from iskrylov.kernels import directions, sampling
from iskrylov.kernels.gram import factor_blocks
from iskrylov.kernels.sampling import BlockSampler
from iskrylov.matrices.stored import StoredMatrix

_ORDERS = {
    "cyclic": sampling.CYCLIC,
    "reshuffled": sampling.RESHUFFLED,
    "symmetric": sampling.SYMMETRIC,
    "by-norm": sampling.WEIGHTED,
    "uniform": sampling.WEIGHTED,
    "subset": sampling.SUBSET,
}
_RULES = {
    "average": directions.AVERAGE,
    "sweep": directions.SWEEP,
    "symmetric-sweep": directions.SYMMETRIC_SWEEP,
    "projection": directions.PROJECTION,
}
_FLOPS_PER_CALL = 1e8
"""Short calls let Ctrl-C through."""


@dataclass(eq=False)
class Plan:
    """How a row sketch reads one matrix."""

    bounds: np.ndarray
    """Block t is the rows from `bounds[t]` up to `bounds[t + 1]`."""
    order: str = "cyclic"
    """Blocks take turns: "cyclic", "symmetric" (there and back), or with the rows "reshuffled" for each round. Or they
    are drawn: "by-norm", with probability ‖A_J‖²_F / ‖A‖²_F, or "uniform". With "subset", the one block is a new
    uniform set of rows each time."""
    combine: str = "average"
    """How a block gives its direction: "average", "sweep", "symmetric-sweep" or "projection"."""
    shuffle: bool = False
    """Shuffle the rows once before cutting them."""
    weights: np.ndarray | None = None
    """Under "average", each row's entry on the diagonal of SSᴴ."""
    copy: bool = False
    """Whether the blocks gain from being copied side by side."""

    @property
    def independent(self) -> bool:
        """Whether the draws are independent and alike."""
        return _ORDERS.get(self.order) in (sampling.WEIGHTED, sampling.SUBSET) or len(self.bounds) == 2


def even_bounds(m: int, size: int) -> np.ndarray:
    """Blocks of at most `size` rows, as equal as can be."""
    count = -(-m // size)
    return np.array([0, m]) if count == 1 else np.arange(count + 1) * m // count


def selection(rows: np.ndarray, m: int) -> np.ndarray:
    """These columns of the m×m identity."""
    S = np.zeros((m, len(rows)))
    S[rows, np.arange(len(rows))] = 1
    return S


def alias_table(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Thresholds and aliases, for drawing in proportion to `chances` in constant time."""
    thresholds, aliases = np.empty(len(chances)), np.empty(len(chances), np.int64)
    sampling.fill_alias_table(chances, thresholds, aliases, np.empty_like(aliases))
    return thresholds, aliases


class Layout:
    """A plan carried out. It takes one word from `rng`, if it needs chance at all; with None, always the same."""

    def __init__(self, plan: Plan, matrix: StoredMatrix, rng: np.random.Generator | None) -> None:
        self.matrix, m = matrix, matrix.shape[0]
        order = _ORDERS[one_of("a plan's order", plan.order, _ORDERS)]
        self.rule = _RULES[one_of("a plan's combine", plan.combine, _RULES)]
        bounds, self.weights = np.array(plan.bounds, np.int64), plan.weights
        self.largest = sampling.largest_block(bounds, m) if bounds.ndim == 1 else 0
        if not self.largest:
            raise ValueError(f"a plan's bounds must rise from 0 to at most m = {m}")
        if order == sampling.SUBSET and (len(bounds) > 2 or self.rule == directions.PROJECTION):
            raise ValueError("a plan whose order is subset has one block, and cannot project on it")
        if order == sampling.RESHUFFLED and (bounds[-1] < m or self.rule == directions.PROJECTION):
            raise ValueError("a plan whose order is reshuffled covers all the rows, and cannot project on its blocks")
        if self.weights is not None:
            self.weights = np.array(self.weights, float)
            if self.weights.shape != (m,) or not (0 <= self.weights.min() <= self.weights.max() < np.inf):
                raise ValueError(f"a plan's weights must be m = {m} finite numbers, none negative")
        self.copy = plan.copy and bounds[-1] == m

        rows, words = np.arange(m, dtype=np.uint32), np.zeros(2, np.uint64)
        if plan.shuffle or order not in (sampling.CYCLIC, sampling.SYMMETRIC):
            words[0] = rng.bit_generator.random_raw() if rng else 0
        if plan.shuffle:
            sampling.shuffle(rows, m, words)
        self.chances: np.ndarray | None = None
        """Each block's probability, up to a factor, where they differ."""
        thresholds, aliases = np.empty(0), np.empty(0, np.int64)
        if order == sampling.WEIGHTED:
            self.chances = np.add.reduceat(matrix.norms2.take(rows[: bounds[-1]]), bounds[:-1])
            if plan.order == "uniform":
                self.chances = np.sign(self.chances) if self.chances.any() else self.chances + 1
            thresholds, aliases = alias_table(self.chances)
        self.sampler = BlockSampler(order, rows, bounds, thresholds, aliases, words)
        self.factors = self._factored() if self.rule == directions.PROJECTION else np.empty((0, 0, 0), matrix.dtype)

    def block(self, index: int) -> np.ndarray:
        """The rows of one block."""
        return self.sampler.rows[self.sampler.bounds[index] : self.sampler.bounds[index + 1]]

    def side_by_side(self, b: np.ndarray) -> np.ndarray:
        """Go over to a copy of the matrix with its rows in the blocks' order, and return b in that order."""
        order = self.sampler.rows
        self.matrix = self.matrix.gather(order)
        self.weights = None if self.weights is None else self.weights.take(order)
        self.sampler = self.sampler._replace(rows=np.arange(len(order), dtype=np.uint32))
        return b.take(order)

    def written_out(self, index: int) -> Any:
        """The S of one block."""
        matrix, m, rows = self.matrix, self.matrix.shape[0], self.block(index)
        if self.rule == directions.AVERAGE:
            return rows.astype(np.int64) if self.weights is None else selection(rows, m) * np.sqrt(self.weights[rows])
        if self.rule == directions.PROJECTION:
            factor = np.tril(self.factors[index, : len(rows), : len(rows)])
            return selection(rows, m) @ np.linalg.inv(factor).conj().T
        if self.rule == directions.SWEEP:
            raise NotApplicable("a one-way sweep is not of the form AᵀSSᵀr, so it has no S; a symmetric one has")
        # S = I_J (D + L)⁻ᴴ D^½, where D and L are the diagonal and lower parts of the block's Gram matrix.
        rows = rows[matrix.norms2[rows] > matrix.negligible]
        part = matrix.gather(rows).dense()
        lower = np.tril(part @ part.conj().T)
        return selection(rows, m) @ np.linalg.inv(lower).conj().T * np.sqrt(lower.diagonal().real)

    def _factored(self) -> np.ndarray:
        """A lower Cholesky factor of each block's A_J A_Jᴴ."""
        matrix, sampler, size = self.matrix, self.sampler, self.largest
        (m, n), count = matrix.shape, len(sampler.bounds) - 1
        require_memory(count * size**2 * matrix.dtype.itemsize, "a Cholesky factor for every block")
        factors, scratch = np.zeros((count, size, size), matrix.dtype), np.zeros(n, matrix.dtype)
        batch = max(1, int(_FLOPS_PER_CALL // (size**2 * (size + matrix.entries / m))))
        for t in range(0, count, batch):
            bounds = sampler.bounds[t : t + batch + 1]
            factor_blocks(
                matrix.rows, sampler.rows, bounds, matrix.eps**0.5, matrix.definite, factors[t : t + batch], scratch
            )
        return factors
