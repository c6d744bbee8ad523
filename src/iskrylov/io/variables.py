"""Choosing A and b in a file that holds several named arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from iskrylov.errors import suggestion
from iskrylov.io.common import Contents, FormatError, Hints
from iskrylov.matrices.labels import require_one_order

_MOST_NAMES_SHOWN = 8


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


def unreadable(refuse: Callable[[], None]) -> Variable:
    """A stand-in for a matrix of a kind that is not read, so that choosing it says why."""
    return Variable((2, 2), refuse)


def choose(variables: Mapping[str, Variable], hints: Hints) -> Contents:
    """Go by the names A and b, in either case; else take the only array of a fitting shape."""
    asked_for = (hints.variable, "b", "rhs")
    variables = {name: one for name, one in variables.items() if not one.is_part or name in asked_for}
    if not variables:
        raise FormatError("there is no numeric array here")
    if hints.length is not None:
        return _vector(variables, hints.length)

    name = _name_of_matrix(variables, hints.variable)
    matrix = variables[name]
    contents = Contents(matrix.load(), row_labels=matrix.row_labels())
    if len(variables) > 1 and _last_part(name) != "A":
        contents.notes.append(f"A is the variable {name!r}")
    name_of_b = _name_of_b(variables, name)
    if name_of_b:
        contents.b = variables[name_of_b].load()
        _check_pair(name, matrix, name_of_b, variables[name_of_b], contents)
    return contents


def _vector(variables: Mapping[str, Variable], length: int) -> Contents:
    by_shape = [name for name, one in variables.items() if max(one.shape, default=1) == length]
    vector = variables[_only_candidate(variables, _named(variables, "b", "rhs"), by_shape, "vector")]
    return Contents(vector.load(), row_labels=vector.row_labels())


def _name_of_matrix(variables: Mapping[str, Variable], asked_for: str | None) -> str:
    if asked_for is not None:
        if asked_for not in variables:
            raise FormatError(f"there is no variable {asked_for!r}: {suggestion(asked_for, variables)}")
        return asked_for
    by_shape = [name for name, one in variables.items() if len(one.shape) == 2 and min(one.shape) > 1]
    return _only_candidate(variables, _named(variables, "A"), by_shape, "matrix")


def _name_of_b(variables: Mapping[str, Variable], name_of_matrix: str) -> str | None:
    """It must lie in the same group as the matrix."""
    folder = name_of_matrix.rpartition("/")[0]
    m = max(variables[name_of_matrix].shape[:1], default=1)
    beside = {name: one for name, one in variables.items() if name.rpartition("/")[0] == folder}
    del beside[name_of_matrix]
    for name in _named(beside, "b", "rhs"):
        is_second_matrix = name.endswith("B") and beside[name].shape not in ((m,), (m, 1), (1, m))
        if not is_second_matrix:
            return name
    return None


def _check_pair(name: str, matrix: Variable, side_name: str, side: Variable, contents: Contents) -> None:
    try:
        require_one_order(contents.row_labels, side.row_labels(), f"{name}'s rows", side_name)
    except ValueError as error:
        raise FormatError(str(error)) from error
    if not side.dimensions:
        return
    along = side.dimensions[0]
    runs_along_columns = matrix.dimensions[1:] == (along,) and matrix.dimensions[0] != along
    A = contents.A
    if runs_along_columns and not (isinstance(A, np.ndarray) and np.array_equal(A, A.T)):
        raise FormatError(f"{side_name} runs along {along!r}, which is the columns of {name}: store {name} transposed")


def _last_part(name: str) -> str:
    return name.rpartition("/")[2]


def _named(variables: Mapping[str, Variable], *wanted: str) -> list[str]:
    exact = [name for name in variables if _last_part(name) in wanted]
    in_lower_case = [name.lower() for name in wanted]
    return exact or [name for name in variables if _last_part(name).lower() in in_lower_case]


def _only_candidate(variables: Mapping[str, Variable], by_name: list[str], by_shape: list[str], kind: str) -> str:
    """A name counts for more than a shape, and most where it is least deep in the file."""
    least_depth = min((name.count("/") for name in by_name), default=0)
    by_name = [name for name in by_name if name.count("/") == least_depth]
    candidates = by_name or by_shape or list(variables)
    if len(candidates) > 1:
        fix = "name it with --variable" if kind == "matrix" else "call the right one b"
        raise FormatError(f"the {kind} could be any of {', '.join(map(repr, candidates[:_MOST_NAMES_SHOWN]))}: {fix}")
    return candidates[0]
