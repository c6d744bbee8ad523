"""Whether a sketch draws what its `outcomes` says, as often as it says."""

from itertools import islice
from typing import Any

import numpy as np
import scipy.stats

from iskrylov.errors import NotApplicable
from iskrylov.family.rows import is_independent
from iskrylov.family.sketch import checked_draw, explicit, is_selection

DRAWS = 10_000
FALSE_ALARM = 1e-8
"""The chance that a sound sketch fails on one matrix. `check` tries fewer than 100."""
_ALIKE = 1e-9


def disagreement(sketch: Any, A: Any) -> str | None:
    """An exact binomial test of each outcome, with Bonferroni's correction.

    Two draws are alike if they give the same step: if their SSᴴ agree up to a factor, on the rows that are not empty.
    """
    listed = sketch.outcomes(A, np.random.default_rng(0)) if hasattr(sketch, "outcomes") else None
    if listed is None:
        raise NotApplicable("it lists no outcomes")
    listed, signature = list(listed), _Signature(A)
    chances = np.array([float(chance) for chance, _ in listed])
    if not (abs(chances.sum() - 1) < 1e-6 and chances.min() >= 0):
        return f"its outcomes' probabilities sum to {chances.sum():.6g}, and the least is {chances.min(initial=1):.3g}"
    marks = np.array([signature(S) for _, S in listed])
    order = np.argsort(marks)
    firsts = np.flatnonzero(np.diff(marks[order], prepend=-np.inf) > _ALIKE)
    chances, marks = np.add.reduceat(chances[order], firsts).clip(0, 1), marks[order][firsts]
    drawn = np.array([signature(S) for S in islice(sketch.draws(A, np.random.default_rng(0)), DRAWS)])
    nearest = np.searchsorted(marks, drawn - _ALIKE).clip(max=len(marks) - 1)
    if (stray := (abs(marks[nearest] - drawn) > _ALIKE) | (chances[nearest] == 0)).any():
        S = next(islice(sketch.draws(A, np.random.default_rng(0)), int(stray.argmax()), None))
        return f"it drew {signature.shown(S)}, which is not among its outcomes"
    counts = np.bincount(nearest, minlength=len(marks))
    law = scipy.stats.binom(len(drawn), chances)
    tails = np.minimum(law.cdf(counts), law.sf(counts - 1))
    # The law of dependent draws is unknown, so only an outcome that is never drawn counts against them.
    tails = tails if is_independent(sketch, A) else np.where(counts == 0, tails, 1.0)
    if tails[k := tails.argmin()] >= FALSE_ALARM / (2 * len(marks)):
        return None
    shown = signature.shown(listed[order[firsts[k]]][1])
    return f"{shown} has the probability {chances[k]:.3g}, but was {counts[k] / len(drawn):.3g} of {len(drawn)} draws"


class _Signature:
    """‖Sᴴu‖²/‖Sᴴv‖², for random u and v, brought between 0 and 1. For all but a null set of them, it tells SSᴴ."""

    def __init__(self, A: Any) -> None:
        self._m, filled = A.shape[0], np.ravel(abs(A).sum(axis=1)) > 0
        self._probes = np.random.default_rng(1).standard_normal((2, self._m)) * filled
        self._of_rows: dict[bytes, float] = {}

    def __call__(self, S: Any) -> float:
        if not is_selection(S) and not is_selection(S := checked_draw(S, self._m)):
            return self._of(self._probes @ explicit(S, self._m))
        if (key := S.astype(np.int64).tobytes()) not in self._of_rows:
            self._of_rows[key] = self._of(self._probes[:, checked_draw(S, self._m)])
        return self._of_rows[key]

    def shown(self, S: Any) -> str:
        S = checked_draw(S, self._m)
        return f"the rows {S.tolist()}" if is_selection(S) else f"S = {explicit(S, self._m).round(3).tolist()}"

    @staticmethod
    def _of(seen: np.ndarray) -> float:
        first, second = (abs(seen) ** 2).sum(axis=1)
        return float(first / (first + second)) if first + second else -1.0
