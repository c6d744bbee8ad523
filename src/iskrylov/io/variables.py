"""Choosing A and b in a file that holds several named arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from iskrylov.errors import suggestion
from iskrylov.io.common import Contents, FormatError, Hints
from iskrylov.matrices.labels import require_one_order


@dataclass(frozen=True)
class Variable:
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    load: Callable[[], Any]
    row_labels: Callable[[], list[str] | None] = lambda: None
    dimensions: tuple[str, ...] = ()
    """Their names, if it has them."""
    is_part: bool = False
    """Whether it only belongs to another, as a coordinate does. It is then taken only by its name."""


def choose(variables: Mapping[str, Variable], hints: Hints) -> Contents:
    """Go by the names A and b, in either case; else take the only array of a fitting shape."""
    variables = {
        name: one for name, one in variables.items() if not one.is_part or name in (hints.variable, "b", "rhs")
    }
    if not variables:
        raise FormatError("there is no numeric array here")
    if hints.length is not None:
        vectors = [name for name, found in variables.items() if max(found.shape, default=1) == hints.length]
        side = variables[_one(variables, _named(variables, "b", "rhs"), vectors, "vector")]
        return Contents(side.load(), row_labels=side.row_labels())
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
    matrix = variables[name]
    contents = Contents(matrix.load(), None, notes, row_labels=matrix.row_labels())
    if sides:
        contents.b = (side := beside[sides[0]]).load()
        _check_pair(name, matrix, sides[0], side, contents)
    return contents


def _check_pair(name: str, matrix: Variable, side_name: str, side: Variable, contents: Contents) -> None:
    try:
        require_one_order(contents.row_labels, side.row_labels(), f"{name}'s rows", side_name)
    except ValueError as error:
        raise FormatError(str(error)) from error
    along, A = side.dimensions[:1], contents.A
    by_columns = along and along == matrix.dimensions[1:] != matrix.dimensions[:1]
    if by_columns and not (isinstance(A, np.ndarray) and np.array_equal(A, A.T)):
        raise FormatError(
            f"{side_name} runs along {along[0]!r}, which is the columns of {name}: store {name} transposed"
        )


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
