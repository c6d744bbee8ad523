"""The package's exceptions, and the argument checks that raise them."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from iskrylov.machine import free_memory, process_limits


class NotApplicable(ValueError):
    """A solver cannot take this problem, or a problem cannot be had. Studies record a skip with the reason.

    >>> iskrylov.solve([[1, 1]], [2], method="gmres")
    Traceback (most recent call last):
    iskrylov.errors.NotApplicable: gmres needs a square matrix, and A is 1×2
    """


class PluginWarning(UserWarning):
    """An installed plugin could not be loaded."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Name the closest of `known`, or list them all if none is close."""
    known = sorted(known)
    close = difflib.get_close_matches(name.lower().replace("_", "-"), known, n=3) or difflib.get_close_matches(
        name, known, n=3
    )
    if close:
        return f"did you mean {' or '.join(map(repr, close))}?"
    return f"choose from {', '.join(known)}" if known else "there are none to choose from"


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Check that `value` is an integer of at least `least`. A float such as 1e6 counts."""
    if type(value) is not int and (
        isinstance(value, bool) or not (isinstance(value, Integral) or (isinstance(value, Real) and value % 1 == 0))
    ):
        kind = ValueError if isinstance(value, float) else TypeError
        raise kind(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)  # type: ignore[arg-type]


def real_number(name: str, value: Any, least: float = 0.0, most: float = math.inf) -> float:
    """Check that `value` is a finite number from `least` to `most`."""
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not least <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and at least {least:g}, not {value}")
    if float(value) > most:
        raise ValueError(f"{name} must be at most {most:g}, not {value}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """Check that `value` is true or false, and not a word that would count as true."""
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    """Check that `value` is among `choices`."""
    if value not in choices:
        raise ValueError(f"{name} cannot be {value!r}: {suggestion(str(value), choices)}")
    return value


def require_memory(size: float, purpose: str) -> None:
    """Refuse to go on if `size` bytes are not free."""
    if size < 2**20 or (size < 2**25 and not process_limits()):
        return
    free = free_memory()
    if size > free:
        raise NotApplicable(f"{purpose} needs {size / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free")
