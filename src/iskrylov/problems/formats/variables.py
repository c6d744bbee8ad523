"""Choosing A and b in a file that holds several named arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from iskrylov.errors import suggestion
from iskrylov.problems.formats.common import Contents, FormatError, Hints


@dataclass(frozen=True)
class Variable:
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    load: Callable[[], Any]


def choose(variables: Mapping[str, Variable], hints: Hints) -> Contents:
    """Go by the names A and b, in either case; else take the only array of a fitting shape."""
    if not variables:
        raise FormatError("there is no numeric array here")
    if hints.length is not None:
        vectors = [name for name, found in variables.items() if max(found.shape, default=1) == hints.length]
        return Contents(variables[_one(variables, _named(variables, "b", "rhs"), vectors, "vector")].load())
    if hints.variable is not None and hints.variable not in variables:
        raise FormatError(f"there is no variable {hints.variable!r}: {suggestion(hints.variable, variables)}")
    matrices = [name for name, found in variables.items() if len(found.shape) == 2 and min(found.shape) > 1]
    name = _one(variables, [hints.variable] if hints.variable else _named(variables, "A"), matrices, "matrix")
    folder, m = name.rpartition("/")[0], max(variables[name].shape[:1], default=1)
    beside = {
        other: found for other, found in variables.items() if other != name and other.rpartition("/")[0] == folder
    }
    # A capital B with many columns is a second matrix.
    sides = [
        side for side in _named(beside, "b", "rhs") if side[-1] != "B" or beside[side].shape in ((m,), (m, 1), (1, m))
    ]
    notes = [f"A is the variable {name!r}"] if len(variables) > 1 and name.rpartition("/")[2] != "A" else []
    return Contents(variables[name].load(), beside[sides[0]].load() if sides else None, notes)


def _named(variables: Mapping[str, Variable], *wanted: str) -> list[str]:
    exact = [name for name in variables if name.rpartition("/")[2] in wanted]
    return exact or [name for name in variables if name.rpartition("/")[2].lower() in map(str.lower, wanted)]


def _one(variables: Mapping[str, Variable], by_name: list[str], by_shape: list[str], kind: str) -> str:
    by_name = [name for name in by_name if name.count("/") == min(other.count("/") for other in by_name)]
    candidates = by_name or by_shape or list(variables)
    if len(candidates) > 1:
        fix = "name it with --variable" if kind == "matrix" else "call the right one b"
        raise FormatError(f"the {kind} could be any of {', '.join(map(repr, candidates[:8]))}: {fix}")
    return candidates[0]
