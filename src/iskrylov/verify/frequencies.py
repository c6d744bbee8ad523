"""Whether a sketch draws what its `outcomes` says, as often as it says."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import scipy.stats

from iskrylov.errors import NotApplicable
from iskrylov.family.rows import is_independent
from iskrylov.family.sketch import checked_draw, explicit, is_selection

DRAWS = 10_000
FALSE_ALARM = 1e-8
"""The chance that a sound sketch fails on one matrix. `check` tries fewer than 100."""
_ALIKE = 1e-9
"""Two signatures that are this close are the same."""


class _Outcomes(NamedTuple):
    """With those that are alike made one, in the order of their signatures."""

    signatures: np.ndarray
    probabilities: np.ndarray
    examples: list[Any]


def disagreement(sketch: Any, A: Any) -> str | None:
    """An exact binomial test of each outcome, with Bonferroni's correction.

    Two draws are alike if they give the same step: if their SSᴴ agree up to a factor, on the rows that are not empty.
    """
    listed = _listed_outcomes(sketch, A)
    probabilities = np.array([float(probability) for probability, _ in listed])
    total = probabilities.sum()
    least = probabilities.min(initial=1)
    if not (abs(total - 1) < 1e-6 and least >= 0):
        return f"its outcomes' probabilities sum to {total:.6g}, and the least is {least:.3g}"

    signature = _Signature(A)
    outcomes = _merged([S for _, S in listed], probabilities, signature)
    drawn = np.array([signature(S) for S in _draws(sketch, A)])
    matches = np.searchsorted(outcomes.signatures, drawn - _ALIKE).clip(max=len(outcomes.signatures) - 1)
    is_unlisted = (abs(outcomes.signatures[matches] - drawn) > _ALIKE) | (outcomes.probabilities[matches] == 0)
    if is_unlisted.any():
        # The draws were not kept, since they may be large.
        S = next(islice(_draws(sketch, A), int(is_unlisted.argmax()), None))
        return f"it drew {_described(S, A.shape[0])}, which is not among its outcomes"

    counts = np.bincount(matches, minlength=len(outcomes.signatures))
    binomial = scipy.stats.binom(len(drawn), outcomes.probabilities)
    tails = np.minimum(binomial.cdf(counts), binomial.sf(counts - 1))
    if not is_independent(sketch, A):
        # The law of dependent draws is unknown, so only an outcome that is never drawn counts against them.
        tails[counts > 0] = 1.0
    worst = tails.argmin()
    if tails[worst] >= FALSE_ALARM / (2 * len(counts)):
        return None
    return (
        f"{_described(outcomes.examples[worst], A.shape[0])} has the probability {outcomes.probabilities[worst]:.3g}, "
        f"but was {counts[worst] / len(drawn):.3g} of {len(drawn)} draws"
    )


def _listed_outcomes(sketch: Any, A: Any) -> list[tuple[Any, Any]]:
    listed = sketch.outcomes(A, np.random.default_rng(0)) if hasattr(sketch, "outcomes") else None
    if listed is None:
        raise NotApplicable("it lists no outcomes")
    return list(listed)


def _draws(sketch: Any, A: Any) -> Iterator[Any]:
    return islice(sketch.draws(A, np.random.default_rng(0)), DRAWS)


def _merged(listed: list[Any], probabilities: np.ndarray, signature: "_Signature") -> _Outcomes:
    signatures = np.array([signature(S) for S in listed])
    order = np.argsort(signatures)
    group_starts = np.flatnonzero(np.diff(signatures[order], prepend=-np.inf) > _ALIKE)
    merged_probabilities = np.add.reduceat(probabilities[order], group_starts).clip(0, 1)
    firsts = order[group_starts]
    return _Outcomes(signatures[firsts], merged_probabilities, [listed[k] for k in firsts])


def _described(S: Any, m: int) -> str:
    S = checked_draw(S, m)
    if is_selection(S):
        return f"the rows {S.tolist()}"
    return f"S = {explicit(S, m).round(3).tolist()}"


class _Signature:
    """‖Sᴴu‖²/‖Sᴴv‖², for random u and v, brought between 0 and 1. For all but a null set of them, it tells SSᴴ."""

    def __init__(self, A: Any) -> None:
        self._m = A.shape[0]
        is_filled = np.ravel(abs(A).sum(axis=1)) > 0
        self._u_and_v = np.random.default_rng(1).standard_normal((2, self._m)) * is_filled
        self._of_selections: dict[bytes, float] = {}

    def __call__(self, S: Any) -> float:
        if not is_selection(S):
            S = checked_draw(S, self._m)
        if not is_selection(S):
            return self._ratio(self._u_and_v @ explicit(S, self._m))
        key = S.astype(np.int64).tobytes()
        if key not in self._of_selections:
            self._of_selections[key] = self._ratio(self._u_and_v[:, checked_draw(S, self._m)])
        return self._of_selections[key]

    @staticmethod
    def _ratio(sketched: np.ndarray) -> float:
        of_u, of_v = (abs(sketched) ** 2).sum(axis=1)
        if of_u + of_v == 0:
            return -1.0
        return float(of_u / (of_u + of_v))
