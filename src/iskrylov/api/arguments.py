"""The arguments of `solve` and `lstsq` that say how to run, checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from iskrylov.core.stopping import Callback, StoppingRule
from iskrylov.errors import flag, real_number, whole_number
from iskrylov.lookup import make_stopping_rule

Seed = int | np.random.Generator | np.random.SeedSequence | None

_DEFAULT_RTOL = 1e-8
_DEFAULT_RTOL_IN_SINGLE = 1e-5


@dataclass
class Arguments:
    """Each field is the argument of that name."""

    rtol: float | None = None
    atol: float = 0.0
    maxiter: int | None = None
    callback: Callable[[np.ndarray], object] | None = None
    rng: Seed = None
    history: bool = False
    rse: float | None = None
    threads: int | None = None
    verify: bool = True
    left: Any = None
    right: Any = None
    stop: Any = None

    def __post_init__(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function, not {self.callback!r}")
        _check_seed(self.rng)
        if self.rtol is not None:
            self.rtol = real_number("rtol", self.rtol)
        if self.rse is not None:
            self.rse = real_number("rse", self.rse)
        if self.maxiter is not None:
            self.maxiter = whole_number("maxiter", self.maxiter, 0)
        if self.threads is not None:
            self.threads = whole_number("threads", self.threads)
        if self.stop is not None:
            self.stop = make_stopping_rule(self.stop)
        self.atol = real_number("atol", self.atol)
        self.history = flag("history", self.history)
        self.verify = flag("verify", self.verify)

    @property
    def names_a_tolerance(self) -> bool:
        return self.rtol is not None or self.atol > 0 or self.rse is not None

    @property
    def is_preconditioned(self) -> bool:
        return self.left is not None or self.right is not None

    @property
    def stopping_rules(self) -> list[StoppingRule]:
        rules: list[StoppingRule] = []
        if self.callback is not None:
            rules.append(Callback(self.callback))
        if self.stop is not None:
            rules.append(self.stop)
        return rules

    def rtol_for(self, dtype: np.dtype) -> float:
        if self.rtol is not None:
            return self.rtol
        return _DEFAULT_RTOL if dtype.char in "dD" else _DEFAULT_RTOL_IN_SINGLE


def _check_seed(rng: Any) -> None:
    if rng is None or (type(rng) is int and rng >= 0):
        return
    try:
        np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be a non-negative seed or a numpy.random.Generator, not {rng!r}") from error
