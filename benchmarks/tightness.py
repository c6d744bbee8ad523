"""How near each source's bound can come to the truth: the table in docs/theory.md."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from iskrylov.testing import System, worst_case
from iskrylov.verify.candidates import Family
from iskrylov.verify.exact import norm2
from iskrylov.verify.search import Measure, Measured, largest_ratio, largest_ratio_in
from iskrylov.verify.worst_case import WorstCase, measure_of
from theory_tests import bounds

SHAPE = (6, 3)
_EVALUATIONS = 2500
_RANDOM_SYSTEMS = 500


class OfSketch(NamedTuple):
    """A bound on the expected error of a sketch."""

    sketch: Any
    bound: Callable[[System], Any]
    steps: int = 1
    memory: int = 1


class OfOther(NamedTuple):
    """The two sides of a bound for a method that is no sketch. It `contracts` if the bound is below the start."""

    measure: Measure
    consistent: bool = True
    contracts: bool = True


def _with_blocks_of_two(name: str, bound: Callable[[Any, System], Any], **options: Any) -> OfSketch:
    sketch = {"name": name, "block_size": 2, **options}
    return OfSketch(sketch, partial(bound, sketch))


def _of_two_grk_steps(system: System) -> Any:
    return bounds.later_rate_of_grk(system) * bounds.of_rk(system)


def _for_reblock(system: System) -> Measured:
    """With a regularization of half the mean squared norm of a row."""
    A = system.A.astype(float)
    return bounds.sides_for_reblock(A, 2, 0.5 * norm2(A.ravel()) / len(A))


CLAIMS = {
    "the theorem, single rows": OfSketch("row", bounds.of_rk),
    "the theorem, a partition": _with_blocks_of_two("partition", bounds.of_the_theorem),
    "the theorem, uniform blocks": _with_blocks_of_two("uniform", bounds.of_the_theorem),
    "the theorem, S = I": OfSketch("identity", partial(bounds.of_the_theorem, "identity")),
    "the theorem, with a window": OfSketch("row", bounds.of_the_theorem_after_a_step, steps=2, memory=2),
    "motzkin": OfSketch("max-distance", bounds.of_rk),
    "skm": OfSketch({"name": "max-distance", "sample_size": 2}, bounds.of_uniform_kaczmarz),
    "grk": OfSketch("greedy", _of_two_grk_steps, steps=2),
    "fdbk": OfSketch("greedy-block", bounds.of_fdbk),
    "block-kaczmarz": _with_blocks_of_two("block-projection", bounds.of_block_kaczmarz, order="random"),
    "cimmino": OfOther(partial(bounds.sides_for_cimmino, relaxation=1)),
    "rcd": OfOther(bounds.sides_for_rcd, consistent=False),
    "rek, z": OfOther(lambda system: bounds.sides_for_rek(system)[0], consistent=False),
    "rek, x": OfOther(lambda system: bounds.sides_for_rek(system)[1], consistent=False, contracts=False),
    "reabk, z": OfOther(lambda system: bounds.sides_for_reabk(system, 1, 1)[0], consistent=False),
    "reabk, x": OfOther(lambda system: bounds.sides_for_reabk(system, 1, 1)[1], consistent=False, contracts=False),
    "accelerated-rk": OfOther(partial(bounds.sides_for_accelerated_rk, steps=1), contracts=False),
    "reblock": OfOther(_for_reblock, contracts=False),
}


def _shares_of_the_gain(measure: Measure, consistent: bool) -> tuple[float, float]:
    """How much the bound accounts for, of what the method removes: at most, and at the median of random systems.

    They have full rank, since at rank 1 a step removes everything, and nearly any bound says so.
    """

    def gains(system: System) -> Measured:
        actual, claimed, start = measure(system)
        return Measured(start - claimed, start - actual, start=0)

    rng = np.random.default_rng(0)
    family = Family(SHAPE, min(SHAPE), consistent)
    random_systems = [family.in_floats(family.random_parameters(rng)) for _ in range(_RANDOM_SYSTEMS)]
    usual = float(np.median([gains(system).ratio for system in random_systems]))
    return largest_ratio_in(family, gains, _EVALUATIONS, rng).measured.ratio, usual


def _row(name: str) -> str:
    claim = CLAIMS[name]
    rng = np.random.default_rng(0)
    shares = (np.nan, np.nan)
    if isinstance(claim, OfSketch):
        sketch, bound, steps, memory = claim
        worst = worst_case(sketch, bound, shape=SHAPE, steps=steps, memory=memory, rng=rng)
        measure, _ = measure_of(sketch, bound, SHAPE, steps, memory, rng)
        shares = _shares_of_the_gain(measure, consistent=True)
    else:
        system, measured = largest_ratio(claim.measure, SHAPE, _EVALUATIONS, rng, claim.consistent)
        worst = WorstCase(system, measured.ratio, measured.refutes)
        if claim.contracts:
            shares = _shares_of_the_gain(claim.measure, claim.consistent)
    verdict = f"REFUTED by {worst.system}" if worst.refuted else "stands"
    figures = "".join(f"{figure:12.6f}" for figure in (worst.ratio, *shares))
    return f"  {name:30}{figures}  {verdict}"


def tightness() -> None:
    """The largest ratios that a search finds: of the error to each bound, and of the claimed gain to the true one."""
    print(f"  {'':30}{'error':>12}{'most gain':>12}{'usual gain':>12}")
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for row in pool.map(_row, CLAIMS):
            print(row, flush=True)
