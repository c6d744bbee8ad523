"""What pandas' `to_hdf` writes. Its fixed format keeps a frame's columns in blocks, one for each number type."""

from functools import partial
from typing import Any

import numpy as np

from iskrylov.io.common import FormatError
from iskrylov.io.hdf5 import read_dataset
from iskrylov.io.variables import Variable


def holds_variable(node: Any) -> bool:
    """Whether this is the group of a DataFrame or a Series."""
    return hasattr(node, "keys") and "pandas_type" in node.attrs


def hdf5_variables(name: str, group: Any) -> dict[str, Variable]:
    """The frame or the series; and its raw parts, for whoever names one."""
    kind, shape = _text(group.attrs["pandas_type"]), (2, 2)
    parts = {key: node for key, node in group.items() if key.endswith("values")}
    found = {
        f"{name}/{key}": Variable(node.shape, partial(_numbers, node), is_part=True) for key, node in parts.items()
    }
    if kind == "series" and "values" in parts:
        labels = partial(_labels, group, "index")
        return found | {name: Variable(parts["values"].shape, partial(_numbers, parts["values"]), labels)}
    if kind == "frame" and parts:
        width = sum(node.shape[1] if node.ndim == 2 else 1 for node in parts.values())
        shape = max(len(node) for node in parts.values()), width
        return found | {name: Variable(shape, partial(_frame, group, parts), partial(_labels, group, "axis1"))}
    return {name: Variable(shape, partial(_refuse, group, "is in its table format"))}


def _frame(group: Any, blocks: dict[str, Any]) -> Any:
    if len(blocks) == 1:
        return _numbers(*blocks.values())
    order = _labels(group, "axis0")
    columns: dict[Any, np.ndarray] = {}
    for key, node in blocks.items():
        names, values = _labels(group, key.replace("values", "items")), np.asarray(_numbers(node))
        columns |= dict(zip(names or (), values.T, strict=False))
    if order is None or sorted(order) != sorted(columns):
        _refuse(group, "has columns of several types, under names that are not plain")
    return np.column_stack([columns[column] for column in order or ()])


def _numbers(node: Any) -> Any:
    if node.dtype.kind not in "biufc" or "value_type" in node.attrs:
        _refuse(node.parent, "has values that are not plain numbers")
    return read_dataset(node, not node.attrs.get("transposed", False))


def _labels(group: Any, key: str) -> list[str] | None:
    """None where they are pickled."""
    if f"{key}_nlevels" in group.attrs:
        levels = [
            (_labels(group, f"{key}_level{k}"), group[f"{key}_label{k}"][()])
            for k in range(group.attrs[f"{key}_nlevels"])
        ]
        each = [[names[code] if code >= 0 else "" for code in codes] for names, codes in levels if names]
        return list(map(repr, zip(*each, strict=True))) if len(each) == len(levels) else None
    return list(map(_text, group[key][()].tolist())) if key in group and group[key].dtype.kind != "O" else None


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _refuse(group: Any, fault: str) -> None:
    raise FormatError(
        f"{group.name[1:]!r} is pandas' to_hdf format, and {fault}. Save it as frame.astype(float).to_hdf(…, "
        'format="fixed"), or as CSV'
    )
