"""Matrix Market files."""

import io
import re
from functools import partial

import numpy as np
import scipy.io

from iskrylov.io.common import NUMBER, Contents, FormatError, line_of, require_room
from iskrylov.io.symmetry import MIRRORS, mirrored

BANNER = re.compile(r"^[ \t]*%+[ \t]*matrixmarket\b(.*)", re.IGNORECASE | re.MULTILINE)
_VALUES = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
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

    # Comments go and their lines stay, so that positions still give line numbers.
    first = line_of(text, size_line.end())
    body = re.sub(r"[%#].*", "", text[size_line.end() :])
    if "." not in body:
        body = re.sub(r",(?<=\d,)(?=\d)", ".", body)
    fields = [r"\+?\d+"] * (2 if layout == "coordinate" else 0) + [NUMBER] * _VALUES[field]
    entry = r"[ \t]+".join(fields)
    if bad := re.search(rf"^(?![ \t]*(?:{entry})?[ \t]*$).*", body, re.MULTILINE | re.ASCII):
        what = ("a row, a column and " if layout == "coordinate" else "") + f"{_VALUES[field]} finite value(s)"
        raise FormatError(f"expected {what}, found {bad[0].strip()!r:.60}", first - 1 + line_of(body, bad.start()))
    tokens = body.split()
    if len(tokens) != count * len(fields):
        found = len(tokens) // len(fields)
        cause = "the file may be truncated" if found < count else "there are too many"
        last = first - 1 + line_of(body, len(body.rstrip()))
        raise FormatError(f"the header promises {count} entries and there are {found}: {cause}", last)

    lines = "\n".join(map(" ".join, zip(*[iter(tokens)] * len(fields), strict=True))).replace("+", "")
    field = "real" if _VALUES[field] == 1 else field
    named = re.search(r"^% name: (\S+)", text[: size_line.start()], re.MULTILINE)
    name = named[1] if named else ""
    if layout == "array":
        return Contents(_parse(f"array {field} {symmetry}\n{m} {n}", lines, body, first), name=name)
    A = _parse(f"coordinate {field} general\n{m} {n} {count}", lines, body, first)
    return Contents(mirrored(A, symmetry, partial(_line_of_entry, body, first)), name=name)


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
    triangle = n * (n - 1) // 2 if symmetry == "skew-symmetric" else n * (n + 1) // 2
    count = listed[0] if listed else m * n if symmetry == "general" else triangle
    try:
        require_room((m, n), 3 * count)
    except ValueError as error:
        raise FormatError(str(error), line) from error
    return m, n, count


def _parse(header: str, lines: str, body: str, first: int) -> np.ndarray:
    try:
        return scipy.io.mmread(io.BytesIO(f"%%MatrixMarket matrix {header}\n{lines}\n".encode()), spmatrix=False)
    except (ValueError, OverflowError) as error:
        if placed := re.match(r"Line (\d+): (.*)", str(error)):
            raise FormatError(placed[2], _line_of_entry(body, first, int(placed[1]) - 3)) from error
        raise


def _line_of_entry(body: str, first: int, index: int) -> int:
    filled = [number for number, line in enumerate(body.split("\n"), first) if line.strip()]
    return filled[min(index, len(filled) - 1)]
