"""`auto` for a positive definite system. Prices are in nanoseconds, from a model, as in `plan`."""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from iskrylov import Task
from iskrylov.solvers.auto.follow import Methods, follow
from iskrylov.solvers.auto.plan import Stage
from iskrylov.solvers.definite.cg import cg
from iskrylov.solvers.definite.cholesky import Pattern, cholesky
from iskrylov.solvers.definite.incomplete import incomplete_cg
from iskrylov.toolkit import Remark, Steps

_DENSE_PASSES = 0.018
"""A dense factor is worth avoiding for about this many iterations for each row of A."""
_FEW_PASSES = 90
"""A factor that costs no more is not worth an attempt to avoid it."""
_ODDS, _FIRST_LIMIT = 8.0, 12.0
"""As in `plan`."""


class Facts(NamedTuple):
    """Each is as in `plan.Facts`."""

    n: int
    entries: float
    in_memory: bool = True
    sparse: bool = False
    solves: int = 1
    factored: bool = False
    factor: tuple[float, float] | None = None
    refused: float = 0.0


def plan(facts: Facts, dropped: Collection[str] = ()) -> list[Stage]:
    """CG, until a factor looks cheaper than going on."""
    iteration = "pivoted-cholesky-cg" if facts.in_memory and not (facts.sparse or dropped) else "cg"
    if not facts.in_memory or {"cholesky", "ordering"} & set(dropped):
        return [Stage("cg")]
    one_pass, last = 2.0 * facts.entries + 8.0 * facts.n + 5e3, Stage("cholesky")
    if not facts.sparse:
        passes = _DENSE_PASSES * facts.n / facts.solves
    elif facts.factor:
        passes = ((facts.factor[0] + 20.0 * facts.factor[1]) / facts.solves + 6.0 * facts.factor[1]) / one_pass
    else:
        price = max(facts.refused, 5e5 + 40.0 * facts.entries + 300.0 * facts.n)
        passes, last = _ODDS * price / one_pass / facts.solves, Stage("ordering", _FIRST_LIMIT * price)
    return [Stage(iteration, passes)] * (passes > _FEW_PASSES / (1 + 3 * facts.sparse) and not facts.factored) + [
        last,
        Stage("cg"),
    ]


def auto_definite(task: Task, *, left: Any = None) -> Steps:
    """With a preconditioner of the caller's, it is just CG."""
    if left is not None:
        return Remark(stage="cg", method="cg").then(cg(task, left=left))
    return follow(task, lambda dropped: plan(_facts_of(task), dropped), METHODS)


def _facts_of(task: Task) -> Facts:
    matrix = task.matrix
    sparse, factored = matrix.sparse and not matrix.small, "definite factor" in matrix.cache
    facts = Facts(len(task.b), matrix.entries, matrix.storage == "memory", sparse, task.solves, factored)
    if not sparse:
        return facts
    pattern = Pattern.of(matrix.in_memory("auto"))
    factor = pattern.ordering and (pattern.ordering.flops, pattern.ordering.entries)
    return facts._replace(factor=factor, refused=pattern.refused if pattern.refused < math.inf else 0.0)


def _ordering(task: Task, stage: Stage) -> Steps:
    Pattern.of(task.matrix.in_memory("auto"), stage.budget)
    yield from ()


def _pivoted(task: Task) -> Steps:
    from iskrylov.solvers.definite.pivoted import pivoted_cholesky_cg  # It imports SciPy, which takes a while.

    return pivoted_cholesky_cg(task)


def _announced(solver: Callable[[Task], Steps]) -> Callable[[Task, Stage], Steps]:
    return lambda task, stage: Remark(0, stage.method, stage.method, {}).then(solver(task))


METHODS: Methods = {
    "cg": _announced(incomplete_cg),
    "pivoted-cholesky-cg": _announced(_pivoted),
    "ordering": _ordering,
    "cholesky": _announced(cholesky),
}
