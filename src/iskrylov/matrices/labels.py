"""Labelled containers, as of pandas and xarray. Entries are paired by position, so their labels must not disagree."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Labels = tuple[Any, ...]
"""For each axis, its labels or None."""

_PAIRS = {
    "b": [("A", 0, 0)],
    "x0": [("A", 1, 0), ("b", 1, 1)],
    "x_true": [("A", 1, 0), ("b", 1, 1), ("x0", 0, 0)],
    "left": [("A", 0, 1), ("b", 0, 1)],
    "right": [("A", 1, 0)],
}
"""For each argument: another, an axis of that one, and its own axis that goes with it."""


def labels_of(value: Any) -> Labels:
    """Empty for a container that has none."""
    if value is None or type(value) is np.ndarray:
        return ()
    if hasattr(value, "indexes") and hasattr(value, "dims"):
        return tuple(value.indexes.get(dimension) for dimension in value.dims)
    if hasattr(value, "iloc") and hasattr(value, "axes"):
        return tuple(value.axes)
    return (None, value.columns) if isinstance(getattr(value, "columns", None), list) else ()


def check_labels(given: Mapping[str, Labels]) -> None:
    """Refuse arguments of `solve` that have the same labels in different orders."""
    for name, labels in given.items():
        for other, theirs, own in _PAIRS.get(name, ()) if labels else ():
            if own < len(labels) and theirs < len(given.get(other, ())):
                require_one_order(given[other][theirs], labels[own], f"{other}'s {('rows', 'columns')[theirs]}", name)


def require_one_order(first: Any, second: Any, first_name: str, second_name: str) -> None:
    """Labels that are not the same, or that only one side has, say nothing of the order."""
    if first is None or second is None or first is second or len(first) != len(second):
        return
    import pandas

    first, second = (one if isinstance(one, pandas.Index) else pandas.Index(one) for one in (first, second))
    if first.equals(second):
        return
    both = np.concatenate([one.to_numpy(object) for one in (first, second)])
    codes = pandas.factorize(both)[0].reshape(2, -1)
    if (differing := np.flatnonzero(codes[0] != codes[1])).size and np.array_equal(*np.sort(codes)):
        k = differing[0]
        raise ValueError(
            f"the labels of {first_name} and of {second_name} disagree: they are the same, but in another order, "
            f"with {both[k]!r:.40} against {both[len(first) + k]!r:.40} at position {k}. "
            "Put them in one order, or leave the labels out to pair by position"
        )
