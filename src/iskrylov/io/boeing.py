"""Harwell–Boeing and Rutherford–Boeing files. SciPy's reader takes only real unsymmetric ones with no b."""

import re
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from iskrylov.io.common import NUMBER, Contents, FormatError, line_of, plain_numbers, require_room
from iskrylov.io.symmetry import mirrored

SIGN = re.compile(
    r"^[ \t]*(?P<line_counts>\d+(?:[ \t]+\d+){2,4})\s*\n"
    r"[ \t]*(?P<type>[rcpiq][suhzr][ae])(?P<sizes>(?:[ \t]+\d+){3,4})\s*\n"
    r"[ \t]*(?P<formats>\(.*)",
    re.MULTILINE | re.IGNORECASE,
)
"""The second, third and fourth lines of the header."""

# The three letters of the type give the values, the symmetry and the storage.
_COMPLEX = "c"
_PATTERN = "p"
_VALUES_ELSEWHERE = "q"
_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric", "u": "general", "r": "general"}
_ELEMENTS = "e"

_IN_BRACKETS = re.compile(r"\((?:[^()]|\([^()]*\))*\)")
_FORMAT = re.compile(
    r"\((?:(?P<scale>-?\d+)p,?)?(?P<count>\d*)\(?(?:(?P<gap>\d+)x,)?(?:\d+p,?)?(?:[ifdg]|e[sn]?)(?P<width>\d+)"
)
"""A Fortran format for a list of numbers, such as (1p,4e20.12)."""
_BEFORE_A_TOUCHING_MINUS = re.compile(r"(?<=\d)(?=-\d*\.)")


class _Formats(NamedTuple):
    pointers: str = ""
    rows: str = ""
    values: str = ""
    right_hand_sides: str = ""


def read(text: str) -> Contents:
    """An assembled matrix, with its right-hand sides if it has any."""
    header = SIGN.search(text)
    assert header is not None
    line = line_of(text, header.start("type"))
    kind = header["type"]
    values, symmetry, storage = list(kind.lower())
    m, n, count = map(int, header["sizes"].split()[:3])
    if storage == _ELEMENTS or values == _VALUES_ELSEWHERE:
        raise FormatError(f"the type {kind} holds finite elements or no values: save the assembled matrix", line)
    if not (m and n) or (_SYMMETRIES[symmetry] != "general" and m != n):
        raise FormatError(f"a matrix of the type {kind} cannot be {m}×{n}", line)
    require_room((m, n), 3 * count)

    given_formats = _IN_BRACKETS.findall(header["formats"].lower().replace(" ", ""))
    formats = _Formats(*given_formats[: len(_Formats._fields)])
    body = _Body(text, header.end(), formats, is_complex=values == _COMPLEX)
    has_b = any(map(int, header["line_counts"].split()[4:]))
    header_of_b = body.next_line().split() if has_b else None

    stored = body.sparse_matrix((m, n), count, None if values == _PATTERN else formats.values)
    A = mirrored(stored, _SYMMETRIES[symmetry], lambda _: line)
    if header_of_b is None:
        return Contents(A)
    return Contents(A, _right_hand_sides(body, header_of_b, m, formats.right_hand_sides or formats.values))


def _right_hand_sides(body: "_Body", header: list[str], m: int, form: str) -> Any:
    columns = int(header[1])
    is_sparse = header[0].lower().startswith("m")
    if is_sparse:
        return body.sparse_matrix((m, columns), int(header[2]), form)
    return body.values(columns * m, form).reshape(-1, m).T


class _Body:
    """The lines of data, read by their Fortran formats."""

    def __init__(self, text: str, start: int, formats: _Formats, is_complex: bool) -> None:
        first_line = line_of(text, start)
        numbered = enumerate(text[start:].split("\n"), first_line)
        self._lines = ((number, line) for number, line in numbered if line.strip())
        self._line_number = first_line + 1
        self._formats = formats
        self._is_complex = is_complex

    def next_line(self) -> str:
        self._line_number, line = next(self._lines, (self._line_number, ""))
        if not line:
            raise FormatError("the file ends before all its entries: it may be truncated", self._line_number)
        return line.rstrip()

    def sparse_matrix(self, shape: tuple[int, int], count: int, form: str | None) -> scipy.sparse.coo_array:
        """It is stored by columns. With no format for its values, they are all 1."""
        m, n = shape
        first_line = self._line_number
        pointers = self._numbers(n + 1, self._formats.pointers).astype(int) - 1
        rows = self._numbers(count, self._formats.rows).astype(int) - 1
        pointers_fit = pointers[0] == 0 and pointers[-1] == count and (np.diff(pointers) >= 0).all()
        rows_fit = ((rows >= 0) & (rows < m)).all()
        if not (pointers_fit and rows_fit):
            raise FormatError(f"the pointers and rows from here on do not fit {count} entries in {m}×{n}", first_line)
        data = np.ones(count) if form is None else self.values(count, form)
        return scipy.sparse.csc_array((data, rows, pointers), shape=shape).tocoo()

    def values(self, count: int, form: str) -> np.ndarray:
        if self._is_complex:
            return self._numbers(2 * count, form).view(complex)
        return self._numbers(count, form)

    def _numbers(self, count: int, form: str) -> np.ndarray:
        spec = _FORMAT.match(form)
        if spec is None:
            raise FormatError(f"the header's Fortran format {form!r} is not one of a list of numbers")
        per_line = int(spec["count"] or 1)
        width = int(spec["width"]) + int(spec["gap"] or 0)
        fields: list[str] = []
        while len(fields) < count:
            fields += self._next_fields(min(per_line, count - len(fields)), width)

        numbers = np.array(fields, float)
        if spec["scale"]:  # Fortran scales only a field that has no exponent.
            has_no_exponent = np.array(["e" not in field.lower() for field in fields], bool)
            numbers[has_no_exponent] /= 10.0 ** int(spec["scale"])
        return numbers

    def _next_fields(self, count: int, width: int) -> list[str]:
        """Fields that touch are cut by width. That comes second, since SciPy and others misstate the width."""
        line = self.next_line()
        fields = _BEFORE_A_TOUCHING_MINUS.sub(" ", line).split()
        if len(fields) != count:
            fields = [line[k * width : (k + 1) * width].replace(" ", "") for k in range(count)]
        fields = plain_numbers("\t".join(fields)).split("\t")
        for field in fields:
            if not field:
                raise FormatError("a number is missing; it may be truncated", self._line_number)
            if not re.fullmatch(NUMBER, field):
                raise FormatError(f"{field!r:.40} is not a finite number", self._line_number)
        return fields
