"""Which methods `auto` runs, in what order and for how long. It is a pure function of a few facts.

Prices are in nanoseconds of one modern core, from a model. Nothing is timed, so a seed fixes every choice.
"""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

_CALL, _FLOP = 8e3, 0.02
"""A round trip through the interpreter, and a flop in a product of dense matrices."""
_FACTORIZATIONS = "sample", "normal-equations", "ordering", "sparse-cholesky", "sketch-precondition", "qr"
_LEAST_PASSES = {"is-krylov": 4, "lsqr-compiled": 12, "cgmn": 12}
_FEW_PASSES = 30
"""An iteration seldom takes fewer than the last, or on a very tall system than the others. A factorization that costs
no more is not worth an attempt to avoid it."""
_TRIVIAL = 1e6
"""Nor is a dense one that costs this. It needs nothing compiled, which spares a first call many seconds."""
_UNEVEN, TALL, WINDOW_PAYS, _MOST_GMRES = 1.5, 8, 1500, 1000
_NULL_SPACE_WORK = 2.5
"""Scaling the columns takes this many solves in all, to show that it has not changed which solution is nearest."""
_ODDS = 2.5
"""An ordering is only part of the price of a sparse factor, and may show that it is out of reach."""
_FIRST_LIMIT = 12.0
"""The first attempt to order a sparse factor gives up on one that would cost this many times the attempt."""


class Facts(NamedTuple):
    """What is known of A, leaving out any damping, and of the objective."""

    m: int
    n: int
    entries: float
    storage: str = "memory"
    sparse: bool = False
    is_complex: bool = False
    small: bool = False
    consistent: bool = True
    damped: bool = False
    to_rounding: bool = False
    """Whether the caller has named no tolerance."""
    solves: int = 1
    imbalances: tuple[float, float] = (1.0, 1.0)
    has_qr: bool = True
    dominant: bool = False
    """Whether A is sparse, square and strictly diagonally dominant."""
    regular: bool = False
    """Whether A looks like a combinatorial matrix with a few distinct singular values, which LSQR finds at once."""
    products: float = 0.0
    """The multiplications in a sparse Gram matrix, but for those of its `dense_lines`."""
    dense_lines: int = 0
    factor: tuple[float, float] | None = None
    """The flops and the entries of its factor, once it is ordered. Until then they are known to exceed `refused`."""
    refused: float = 0.0
    factored: Collection[str] = ()
    """The methods whose factors are at hand."""
    ill_conditioned: bool = False
    """Whether a Gram matrix has shown singular values that only a backward-stable method can be trusted with."""

    @property
    def one_pass(self) -> float:
        """The price of an iteration of LSQR."""
        entry, interpreted = 1.6 if self.sparse else 0.35, _CALL * (self.damped + 3 * (self.storage != "memory"))
        return (1 + 2 * self.is_complex) * entry * self.entries + 4 * self.m + 2 * self.n + interpreted


class Stage(NamedTuple):
    """One row of a plan."""

    method: str
    budget: float = math.inf
    """An iteration is left once it looks dearer than this many passes. For an ordering, it is in flops."""
    last_resort: bool = False
    """For a Gram matrix: no more stable method will follow, so its answer must do."""


def plan(facts: Facts, dropped: Collection[str] = ()) -> list[Stage]:
    """Iterate until a factorization looks cheaper than going on; the Gram matrix first, and then a stable one.

    A factorization that has been `dropped` did not fit in memory.
    """
    if facts.small:
        easy = (
            facts.sparse and facts.solves == 1 and not facts.damped and facts.m * facts.n * min(facts.m, facts.n) > 2e4
        )
        return [Stage("cgls")] * easy + [Stage("normal-equations")] * (not facts.to_rounding) + [Stage("qr")]
    one_pass, prices = facts.one_pass, dict.fromkeys(_FACTORIZATIONS, math.inf)
    for name, price in _prices(facts, one_pass):
        # Set-up is shared among the solves, but each pays for its own substitutions.
        own = 6.0 * facts.factor[1] if facts.factor and name == "sparse-cholesky" else 0.0
        share = 0.0 if name in facts.factored else max(price / facts.solves, own and min(price, own))
        prices[name] = math.inf if name in dropped else share / one_pass
    gram = min(("normal-equations", "sparse-cholesky", "ordering"), key=prices.__getitem__)
    stable = min(("qr", "sketch-precondition"), key=prices.__getitem__)
    if facts.ill_conditioned and prices[stable] == math.inf and facts.sparse:
        gram = "sparse-cholesky" if facts.factor else "ordering"
    iteration, rows, tall = _iteration(facts), [], facts.m >= TALL * facts.n

    def before(name: str, method: str = iteration, most: float = math.inf) -> list[Stage]:
        budget = prices[name] / (_NULL_SPACE_WORK if method == "scaled columns" and not facts.damped else 1)
        budget *= _ODDS if name == "ordering" else 1
        least = _LEAST_PASSES.get(method, _FEW_PASSES) if tall else _FEW_PASSES
        return [Stage(method, min(most, budget))] * (budget > max(least, _TRIVIAL / one_pass * (not facts.sparse)))

    if facts.dominant and one_pass > 6 * _CALL:  # Its loop is interpreted.
        # Where the diagonal is nearly all, LSQR is done before GMRES could draw its sketch.
        rows += [Stage("lsqr-compiled", _LEAST_PASSES["lsqr-compiled"]), *before(gram, "sgmres", _MOST_GMRES)]
    if prices["sample"] < prices[gram]:
        rows += [*before("sample", "is-krylov" if tall else iteration), Stage("sample")]
    if facts.regular and iteration in ("cgmn", "is-krylov"):
        rows += before(gram, "lsqr-compiled", _FEW_PASSES) or [Stage("lsqr-compiled", 0)] * tall
    if facts.consistent and facts.storage != "operator" and tall and iteration != "is-krylov":
        rows += before(gram, "is-krylov", _FEW_PASSES)
    for name in (gram, stable):
        if prices[name] < math.inf:
            rows += [] if facts.ill_conditioned and name == stable else before(name)
            limit = math.inf if facts.refused else _FIRST_LIMIT * prices[name] * one_pass * facts.solves
            rows += [Stage(name, limit) if name == "ordering" else Stage(name, last_resort=prices[stable] == math.inf)]
    return [*rows, Stage(iteration), Stage("lsqr-compiled")]


def _iteration(facts: Facts) -> str:
    """Scaling the rows changes no solution of Ax = b; scaling the columns none of a tall least-squares problem."""
    rows, columns = (imbalance > _UNEVEN * (3 if facts.storage == "operator" else 1) for imbalance in facts.imbalances)
    if (
        facts.sparse
        and facts.m >= 2 * facts.n
        and facts.imbalances[1] > _NULL_SPACE_WORK * _UNEVEN * facts.imbalances[0]
    ):
        return "scaled columns"
    if not facts.damped and (facts.consistent or (rows and facts.m < facts.n)):
        # Sweeps cannot undo the columns that all rows share, which LSQR finds in a few iterations.
        if facts.sparse and not (facts.dense_lines and facts.m <= facts.n):
            return "is-krylov" if facts.consistent and min(facts.m, facts.n) <= WINDOW_PAYS else "cgmn"
        if rows and not facts.sparse:
            return "scaled rows"
    return "scaled columns" if columns and (facts.m >= facts.n or facts.damped) else "lsqr-compiled"


def _prices(facts: Facts, one_pass: float) -> Iterator[tuple[str, float]]:
    """Of each factorization that applies and would not take too much memory, with its first solve."""
    m, n, entries, in_memory = facts.m, facts.n, facts.entries, facts.storage == "memory"
    (short, long), weight, sample = sorted((m, n)), 1 + 2 * facts.is_complex, 2 * n + 32
    room = max(2**23, 2 * entries) if in_memory else 2**25
    factoring = weight * (0.008 * short + 8.0) * short**2 + 12 * _CALL
    # All the rows average their rounding errors away, which is worth a millisecond or two.
    samples = facts.consistent and not (facts.sparse or (facts.to_rounding and in_memory and _FLOP * m * n**2 < 1e6))
    if samples and facts.storage != "operator" and m >= 2 * sample and 2 * sample * n <= room:
        yield "sample", weight * (_FLOP * n + 2.0) * sample * n + factoring + 10 * _CALL
    if in_memory and 2 * short**2 <= room:
        gram = (_FLOP * short + 2.0 * facts.sparse) * long * short
        if facts.sparse and entries < 0.2 * short * long:
            gram = 0.6 * (facts.products + facts.dense_lines * short**2) + (3 if m >= n else 10) * entries
        yield "normal-equations", weight * gram + factoring + 3 * one_pass
    if facts.factor:
        yield "sparse-cholesky", weight * (facts.factor[0] + 20.0 * facts.factor[1]) + 10 * one_pass
    elif facts.sparse and facts.products < 100 * entries + 1e7:
        ordering = 6.0 * facts.products + 80.0 * min(facts.products, short**2 / 4, 4 * entries) + 300.0 * short
        yield "ordering", max(facts.refused, 6e5 + 2e6 * bool(facts.dense_lines) + ordering + 10 * one_pass)
    if facts.damped:  # These two are given the stack.
        short, long = n, m + n
    if in_memory and (flops := 2.0 * min(long, 4 * short) * short**2) <= 3e10:
        yield "sketch-precondition", 3 * _FLOP * weight * flops + 80 * (one_pass + 0.4 * short**2 + 3 * _CALL)
    if facts.has_qr:
        writing_out = 0.0 if in_memory else one_pass * (short if facts.storage == "operator" else 1)
        yield (
            "qr",
            writing_out + weight * short * (4 * _FLOP * long * short + 0.2 * short**2 + 60.0 * long) + 40 * _CALL,
        )
