"""Harwell–Boeing and Rutherford–Boeing files. SciPy's reader takes only real unsymmetric ones with no b."""

import re

import numpy as np
import scipy.sparse

from iskrylov.io.common import NUMBER, Contents, FormatError, line_of, plain_numbers, require_room
from iskrylov.io.symmetry import mirrored

SIGN = re.compile(
    r"^[ \t]*(\d+(?:[ \t]+\d+){2,4})\s*\n[ \t]*([rcpiq][suhzr][ae])((?:[ \t]+\d+){3,4})\s*\n[ \t]*(\(.*)",
    re.MULTILINE | re.IGNORECASE,
)
_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric", "u": "general", "r": "general"}
_FORMAT = re.compile(
    r"\((?:(?P<scale>-?\d+)p,?)?(?P<count>\d*)\(?(?:(?P<gap>\d+)x,)?(?:\d+p,?)?(?:[ifdg]|e[sn]?)(?P<width>\d+)"
)


def read(text: str) -> Contents:
    """An assembled matrix, with its right-hand sides if it has any."""
    header = SIGN.search(text)
    assert header is not None
    line, (values, symmetry, storage) = line_of(text, header.start(2)), list(header[2].lower())
    if storage == "e" or values == "q":
        raise FormatError(f"the type {header[2]} holds finite elements or no values: save the assembled matrix", line)
    m, n, count = map(int, header[3].split()[:3])
    if not (m and n) or (symmetry in "shz" and m != n):
        raise FormatError(f"a matrix of the type {header[2]} cannot be {m}×{n}", line)
    require_room((m, n), 3 * count)
    cards = _Cards(text, header.end())
    formats = [*re.findall(r"\((?:[^()]|\([^()]*\))*\)", header[4].lower().replace(" ", "")), "", "", ""]
    sides = cards.next_line().split() if any(map(int, header[1].split()[4:])) else None

    def numbers(count: int, form: str) -> np.ndarray:
        return cards.take(2 * count, form).view(complex) if values == "c" else cards.take(count, form)

    def columns(width: int, count: int, form: str | None) -> scipy.sparse.coo_array:
        first = cards.line
        bounds, rows = cards.take(width + 1, formats[0]).astype(int) - 1, cards.take(count, formats[1]).astype(int) - 1
        if bounds[0] or bounds[-1] != count or (np.diff(bounds) < 0).any() or ((rows < 0) | (rows >= m)).any():
            raise FormatError(f"the pointers and rows from here on do not fit {count} entries in {m}×{width}", first)
        data = np.ones(count) if form is None else numbers(count, form)
        return scipy.sparse.csc_array((data, rows, bounds), shape=(m, width)).tocoo()

    A = mirrored(columns(n, count, None if values == "p" else formats[2]), _SYMMETRIES[symmetry], lambda _: line)
    if sides is None:
        return Contents(A)
    kind, width, form = sides[0][0].lower(), int(sides[1]), formats[3] or formats[2]
    return Contents(
        A, columns(width, int(sides[2]), form) if kind == "m" else numbers(width * m, form).reshape(-1, m).T
    )


class _Cards:
    """The lines of data, read by their Fortran formats."""

    def __init__(self, text: str, start: int) -> None:
        lines = enumerate(text[start:].split("\n"), line_of(text, start))
        self._lines, self.line = ((number, line) for number, line in lines if line.strip()), line_of(text, start) + 1

    def next_line(self) -> str:
        self.line, line = next(self._lines, (self.line, ""))
        if not line:
            raise FormatError("the file ends before all its entries: it may be truncated", self.line)
        return line.rstrip()

    def take(self, count: int, form: str) -> np.ndarray:
        """Fields may touch, so they are cut by width; but SciPy and others do not keep to the width that they state."""
        spec = _FORMAT.match(form)
        if spec is None:
            raise FormatError(f"the header's Fortran format {form!r} is not one of a list of numbers")
        per_line, width, fields = int(spec["count"] or 1), int(spec["width"]) + int(spec["gap"] or 0), list[str]()
        while len(fields) < count:
            line, wanted = self.next_line(), min(per_line, count - len(fields))
            found = re.sub(r"(?<=\d)(?=-\d*\.)", " ", line).split()
            if len(found) != wanted:
                found = [line[k * width : (k + 1) * width].replace(" ", "") for k in range(wanted)]
            found = plain_numbers("\t".join(found)).split("\t")
            if (bad := next((field for field in found if not re.fullmatch(NUMBER, field)), None)) is not None:
                cause = f"{bad!r:.40} is not a finite number" if bad else "a number is missing; it may be truncated"
                raise FormatError(cause, self.line)
            fields += found
        # Fortran scales a field that has no exponent.
        unscaled = np.array(["e" not in field.lower() for field in fields], bool) if spec["scale"] else False
        return np.array(fields, float) / np.where(unscaled, 10.0 ** int(spec["scale"] or 0), 1.0)
