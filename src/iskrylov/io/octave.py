"""Octave's text and HDF5 formats."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from iskrylov.io.common import NUMBER, Contents, FormatError, Hints, line_of, plain_numbers, require_room
from iskrylov.io.hdf5 import read_dataset, valid
from iskrylov.io.variables import Variable, choose

SIGN = re.compile(r"^[ \t]*[#%] *name: *(.*?)\s*\n[ \t]*[#%] *type: *(.*?) *$", re.MULTILINE | re.IGNORECASE)
_KEY = re.compile(r"^[ \t]*[#%] *(\w+): *(.*?) *$", re.MULTILINE)
_NUMERIC = re.compile(
    r"(sparse )?(float |bool |u?int\d+ )?(complex )?(diagonal |permutation )?(matrix|scalar)|bool|.*range"
)
_ROUNDING = 1e-14


def read_text(text: str, hints: Hints) -> Contents:
    """What `save` writes by default."""
    heads = list(SIGN.finditer(text))
    ends = [*(head.start() for head in heads[1:]), len(text)]
    entries = (_Entry(head, text[head.end() : end]) for head, end in zip(heads, ends, strict=True))
    variables: dict[str, Variable] = {}
    for entry in entries:
        variables.update(_variables(entry, entries, folder=""))
    return choose(variables, hints)


class _Entry:
    """One variable's header and body. Those inside it follow as entries of their own."""

    def __init__(self, head: re.Match[str], body: str) -> None:
        self._head = head
        self.name = head[1]
        self.kind = head[2].lower().removeprefix("global ")
        self.keys = {key.lower(): value for key, value in _KEY.findall(body)}
        self._body = body

    def fault(self, cause: str) -> FormatError:
        return FormatError(f"{self.name}: {cause}", line_of(self._head.string, self._head.start()))

    def words(self) -> list[str]:
        return re.sub(r"[#%].*|[(),]", " ", plain_numbers(self._body)).split()

    @property
    def shape(self) -> tuple[int, ...]:
        keys = self.keys
        if "ndims" in keys:
            dimensions = int(keys["ndims"])  # The sizes are then the first numbers of the body.
            sizes = re.sub("[#%].*", "", self._body).split(maxsplit=dimensions)[:dimensions]
            return tuple(map(int, sizes))
        if self.kind.endswith("range"):
            return 1, _range_length(*map(float, self.words()[:3]))
        return int(keys.get("rows", keys.get("size", 1))), int(keys.get("columns", keys.get("size", 1)))

    @property
    def children(self) -> int:
        """Cells, fields, and the variables that a function handle has captured."""
        if self.kind == "cell":
            return math.prod(self.shape)
        return 0 if "string" in self.kind else int(self.keys.get("length", 0))

    def numbers(self, count: int) -> np.ndarray:
        words = self.words()[int(self.keys.get("ndims", 0)) :]
        if len(words) != count:
            raise self.fault(f"expected {count} numbers and found {len(words)}; the file may be truncated")
        for word in words:
            if not re.fullmatch(NUMBER, word):
                raise self.fault(f"{word!r:.40} is not a finite number")
        return np.array(words, float)

    def load(self) -> Any:
        kind = self.kind
        shape = self.shape
        parts = 2 if "complex" in kind else 1
        require_room(shape, 0 if re.search("sparse|diagonal|permutation", kind) else math.prod(shape))
        if kind.endswith("range"):
            return _range(*map(float, self.words()[:3]))
        if "permutation" in kind:
            P = scipy.sparse.eye_array(shape[0], format="csr")[self.numbers(shape[0]).astype(int) - 1]
            return P.T if self.keys.get("orient") == "c" else P
        if "sparse" in kind:
            table = self.numbers(int(self.keys["nnz"]) * (2 + parts)).reshape(-1, 2 + parts)
            places = table[:, :2].astype(np.int64) - 1
            if ((places < 0) | (places >= shape)).any():
                raise self.fault(f"an entry lies outside its size of {shape[0]}×{shape[1]}")
            return scipy.sparse.csr_array((self._typed(table[:, 2:]), tuple(places.T)), shape=shape)
        if "diagonal" in kind:
            return scipy.sparse.diags_array(self._typed(self.numbers(min(shape) * parts)), shape=shape, format="csr")
        values = self._typed(self.numbers(math.prod(shape) * parts))
        is_by_columns = "ndims" in self.keys
        return values.reshape(shape, order="F" if is_by_columns else "C")

    def _typed(self, numbers: np.ndarray) -> np.ndarray:
        values = np.ravel(numbers).astype(np.float32 if "float" in self.kind else float)
        return values.view(np.result_type(values, 1j)) if "complex" in self.kind else values


def _variables(entry: _Entry, following: Iterator[_Entry], folder: str) -> list[tuple[str, Variable]]:
    """The entry if it is numeric, or a struct's fields. It takes its children from `following`."""
    name = folder + entry.name
    found = []
    for _ in range(entry.children):
        child = next(following, None)
        if child is None:
            raise entry.fault("some of its parts are missing; the file may be truncated")
        found += _variables(child, following, f"{name}/")
    if _NUMERIC.fullmatch(entry.kind) and min(entry.shape):
        return [(name, Variable(entry.shape, entry.load))]
    return found if entry.kind == "scalar struct" else []


def _range_length(base: float, limit: float, increment: float) -> int:
    if not increment:  # Octave then stores the length in place of the limit.
        return int(limit)
    steps = (limit - base) / increment * (1 + _ROUNDING)
    return max(0, math.floor(steps) + 1)


def _range(base: float, limit: float, increment: float) -> np.ndarray:
    return base + increment * np.arange(_range_length(base, limit, increment))[None]


def holds_variable(node: Any) -> bool:
    """Whether an HDF5 node is one of Octave's variables."""
    return (
        hasattr(node, "keys")
        and set(node) == {"type", "value"}
        and getattr(node["type"], "dtype", np.dtype(int)).kind == "S"
    )


def hdf5_variables(name: str, group: Any) -> dict[str, Variable]:
    """The variable if it is numeric, or a struct's fields. Arrays are stored transposed."""
    kind = group["type"][()].decode()
    value = group["value"]
    if kind == "scalar struct":
        fields: dict[str, Variable] = {}
        for field in value:
            fields |= hdf5_variables(f"{name}/{field}", value[field])
        return fields
    if not _NUMERIC.fullmatch(kind) or "OCTAVE_EMPTY_MATRIX" in {*group.attrs, *value.attrs}:
        return {}
    if kind.endswith("range"):
        bounds = value[()].tolist()[:3]
        return {name: Variable((1, _range_length(*bounds)), partial(_range, *bounds))}
    if "sparse" in kind:
        shape = int(value["nr"][()]), int(value["nc"][()])
        return {name: Variable(shape, partial(_sparse, value, shape))}
    return {name: Variable(value.shape[::-1] or (1, 1), lambda: np.atleast_2d(read_dataset(value, True)))}


def _sparse(group: Any, shape: tuple[int, int]) -> Any:
    require_room(shape, 0)
    data, rows, bounds = (np.ravel(read_dataset(group[part], True)) for part in ("data", "ridx", "cidx"))
    return valid(scipy.sparse.csc_array((data[: bounds[-1]], rows[: bounds[-1]], bounds), shape=shape))
