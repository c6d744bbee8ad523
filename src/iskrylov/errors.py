"""The package's exceptions, and the argument checks that raise them."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from iskrylov.machine import free_memory, process_limits

# Asking the system takes longer than a small solve, so these sizes are taken on trust.
_BYTES_ALWAYS_FREE = 2**20
_BYTES_FREE_UNLESS_LIMITED = 2**25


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
    in_our_style = name.lower().replace("_", "-")
    close = difflib.get_close_matches(in_our_style, known, n=3) or difflib.get_close_matches(name, known, n=3)
    if close:
        return f"did you mean {' or '.join(map(repr, close))}?"
    return f"choose from {', '.join(known)}" if known else "there are none to choose from"


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Check that `value` is an integer of at least `least`. A float such as 1e6 counts."""
    if not _is_whole(value):
        kind = ValueError if isinstance(value, float) else TypeError
        raise kind(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def _is_whole(value: Any) -> bool:
    if type(value) is int:  # The tests below are slow, and this is the usual case.
        return True
    if isinstance(value, bool):
        return False
    return isinstance(value, Integral) or (isinstance(value, Real) and value % 1 == 0)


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
    if size < _BYTES_ALWAYS_FREE or (size < _BYTES_FREE_UNLESS_LIMITED and not process_limits()):
        return
    free = free_memory()
    if size > free:
        raise NotApplicable(f"{purpose} needs {size / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free")
