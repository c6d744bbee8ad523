"""LIBSVM files: each line is a label, then index:value pairs."""

import io
import re
from collections.abc import Iterable
from itertools import pairwise, starmap
from typing import Any

import scipy.sparse

from iskrylov.io.common import NUMBER, Contents, FormatError, Hints, require_room

SIGN = re.compile(r"^[ \t]*[+-]?[\d.][\d.,eE+-]*[ \t]+(?:qid:\d+[ \t]+)?\d+[ \t]*:", re.MULTILINE | re.IGNORECASE)
_PAIR = re.compile(rf"\d{{1,9}}:{NUMBER}", re.ASCII)
_LINE = re.compile(rf"{NUMBER}(?: {_PAIR.pattern})*", re.ASCII)
_COMMENT_CHARACTERS = 500
"""scikit-learn says within this many that its indices start at 0."""


def read(text: str, hints: Hints) -> Contents:
    """The format states neither its first index nor its width, so a note always says what was taken."""
    from sklearn.datasets import load_svmlight_file

    notes: list[str] = []
    lines = _checked_lines(text, notes)

    def load(rows: Iterable[str]) -> Any:
        return load_svmlight_file(io.BytesIO("\n".join(rows).encode()), zero_based=True)

    try:
        A, labels = load(lines.values())
    except ValueError:  # It needs each line's indices to rise.
        A, labels = load(starmap(_in_order, lines.items()))

    has_zero = bool(A.nnz) and A.indices.min() == 0
    base = hints.index_base
    if base is None:
        is_zero_based = has_zero or "indices are zero-based" in text[:_COMMENT_CHARACTERS]
        base = 0 if is_zero_based else 1
        notes.append(f"indices are taken to start at {base} (--index-base changes that)")
    elif base == 1 and has_zero:
        raise FormatError("index 0 appears, but the index base is 1", _first_with(lines, r" 0+:"))
    used = int(A.indices.max(initial=0)) + 1 - base
    if hints.columns is None:
        notes.append(f"{used} columns, from the largest index (give --columns if the last are empty)")
    elif hints.columns < used:
        largest = used - 1 + base
        raise FormatError(f"index {largest} is beyond {hints.columns} columns", _first_with(lines, f" 0*{largest}:"))
    shape = (A.shape[0], hints.columns or used)
    require_room(shape, A.nnz)
    return Contents(scipy.sparse.csr_array((A.data, A.indices - base, A.indptr), shape=shape), labels, notes)


def _checked_lines(text: str, notes: list[str]) -> dict[int, str]:
    text = re.sub(r"(?i)[#%].*|qid:\d+", "", text)
    # A comma in a label lists several labels, unless the values show it to be a decimal comma.
    if "." not in text and re.search(r":[+-]?\d+,\d", text):
        text = text.replace(",", ".")
    lines = {}
    for number, raw in enumerate(text.split("\n"), 1):
        line = " ".join(raw.split()).replace(" :", ":").replace(": ", ":")
        if _LINE.fullmatch(line):
            lines[number] = line
        elif not lines and line[:1].isalpha() and not _PAIR.search(line):
            notes.append(f"line {number} is skipped as a title")
        elif line:
            label, *pairs = line.split()
            if not re.fullmatch(NUMBER, label):
                raise FormatError(f"expected one number as the label, found {label!r:.40}", number)
            bad = next(pair for pair in pairs if not _PAIR.fullmatch(pair))
            raise FormatError(f"expected index:value with a finite value, found {bad!r:.40}", number)
    if not lines:
        raise FormatError("there are no rows")
    return lines


def _in_order(number: int, line: str) -> str:
    label, *pairs = line.split()
    indexed = sorted((int(pair.partition(":")[0]), pair) for pair in pairs)
    for (before, _), (index, _) in pairwise(indexed):
        if index == before:
            raise FormatError(f"index {index} is given twice", number)
    return " ".join([label, *(pair for _, pair in indexed)])


def _first_with(lines: dict[int, str], pattern: str) -> int:
    return next(number for number, line in lines.items() if re.search(pattern, line))
