"""Matrix Market files."""

import io
import re

import numpy as np
import scipy.io

from iskrylov.io.common import NUMBER, Contents, FormatError, line_of, require_room
from iskrylov.io.symmetry import MIRRORS, mirrored

BANNER = re.compile(r"^[ \t]*%+[ \t]*matrixmarket\b(.*)", re.IGNORECASE | re.MULTILINE)
_VALUES = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_INDEX = r"\+?\d+"
_LINE_OF_FIRST_ENTRY = 3
"""In the text that SciPy is given."""
_CONTENT = re.compile(r"^[ \t]*[^%#\s].*", re.MULTILINE)


def read(text: str) -> Contents:
    """SciPy's reader stops quietly at the first odd character of a value, so every line is checked first."""
    banner = BANNER.search(text)
    if banner is None:
        raise FormatError("the %%MatrixMarket line is missing", 1)
    layout, field, symmetry = _kind(banner[1], line_of(text, banner.start()))
    size_line = _CONTENT.search(text, banner.end())
    if size_line is None:
        raise FormatError("the file ends before its size line", line_of(text, len(text.rstrip())))
    m, n, count = _sizes(size_line[0], layout, symmetry, line_of(text, size_line.start()))

    body = _Body(text[size_line.end() :], line_of(text, size_line.end()))
    entries = body.checked_entries(layout, _VALUES[field], count)

    if _VALUES[field] == 1:
        field = "real"
    named = re.search(r"^% name: (\S+)", text[: size_line.start()], re.MULTILINE)
    name = named[1] if named else ""
    if layout == "array":
        return Contents(_parse(f"array {field} {symmetry}\n{m} {n}", entries, body), name=name)
    A = _parse(f"coordinate {field} general\n{m} {n} {count}", entries, body)
    return Contents(mirrored(A, symmetry, body.line_of_entry), name=name)


class _Body:
    """The text after the size line. Comments go and their lines stay, so that positions still give line numbers."""

    def __init__(self, text: str, first_line: int) -> None:
        text = re.sub(r"[%#].*", "", text)
        if "." not in text:  # Any comma between digits is then a decimal mark.
            text = re.sub(r",(?<=\d,)(?=\d)", ".", text)
        self._text = text
        self._first_line = first_line

    def checked_entries(self, layout: str, values: int, count: int) -> str:
        """`count` lines in the plainest form, each with this many `values`."""
        fields = [NUMBER] * values
        expected = f"{values} finite value(s)"
        if layout == "coordinate":
            fields = [_INDEX, _INDEX, *fields]
            expected = f"a row, a column and {expected}"
        entry = r"[ \t]+".join(fields)
        bad_line = re.search(rf"^(?![ \t]*(?:{entry})?[ \t]*$).*", self._text, re.MULTILINE | re.ASCII)
        if bad_line:
            raise FormatError(
                f"expected {expected}, found {bad_line[0].strip()!r:.60}", self._line_at(bad_line.start())
            )

        words = self._text.split()
        width = len(fields)
        if len(words) != count * width:
            found = len(words) // width
            cause = "the file may be truncated" if found < count else "there are too many"
            last_line = self._line_at(len(self._text.rstrip()))
            raise FormatError(f"the header promises {count} entries and there are {found}: {cause}", last_line)
        columns = [words[k::width] for k in range(width)]
        return "\n".join(map(" ".join, zip(*columns, strict=True))).replace("+", "")

    def line_of_entry(self, index: int) -> int:
        filled = [number for number, line in enumerate(self._text.split("\n"), self._first_line) if line.strip()]
        return filled[min(index, len(filled) - 1)]

    def _line_at(self, position: int) -> int:
        return self._first_line - 1 + line_of(self._text, position)


def _kind(words: str, line: int) -> tuple[str, str, str]:
    match words.lower().split():
        case ["matrix", "coordinate" | "array" as layout, field, symmetry] if field in _VALUES and symmetry in MIRRORS:
            if (layout, field) != ("array", "pattern"):
                return layout, field, symmetry
    raise FormatError(f"unknown kind of Matrix Market file: {words.strip()!r:.80}", line)


def _sizes(text: str, layout: str, symmetry: str, line: int) -> tuple[int, int, int]:
    words = text.split("%")[0].split()
    if len(words) != (3 if layout == "coordinate" else 2) or not all(word.isdecimal() for word in words):
        raise FormatError(f"expected the size of the matrix, found {text.strip()!r:.60}", line)
    m, n, *listed = map(int, words)
    if not (m and n) or (symmetry != "general" and m != n):
        raise FormatError(f"a {symmetry} matrix cannot be {m}×{n}", line)
    if listed:
        count = listed[0]
    elif symmetry == "general":
        count = m * n
    elif symmetry == "skew-symmetric":
        count = n * (n - 1) // 2
    else:
        count = n * (n + 1) // 2
    try:
        require_room((m, n), 3 * count)
    except ValueError as error:
        raise FormatError(str(error), line) from error
    return m, n, count


def _parse(header: str, entries: str, body: _Body) -> np.ndarray:
    try:
        return scipy.io.mmread(io.BytesIO(f"%%MatrixMarket matrix {header}\n{entries}\n".encode()), spmatrix=False)
    except (ValueError, OverflowError) as error:
        placed = re.match(r"Line (\d+): (.*)", str(error))
        if not placed:
            raise
        raise FormatError(placed[2], body.line_of_entry(int(placed[1]) - _LINE_OF_FIRST_ENTRY)) from error
