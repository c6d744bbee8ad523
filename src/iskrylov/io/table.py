"""Tables of numbers: CSV in its dialects, and columns parted by white space."""

import csv
import re

import numpy as np

from iskrylov.io.cells import MISSING, REAL, Quoted, complex_value, is_number, is_word, joined_complex
from iskrylov.io.common import Contents, FormatError, Hints
from iskrylov.io.margins import Rows, counts, without_heading, without_margins

_DELIMITERS = (";", "\t", ",", "|", " ")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}\{mark}\d{{3}}") for mark in ".,"}


def read(text: str, hints: Hints) -> Contents:
    """Read the table, and refuse wherever two readings are plausible."""
    notes: list[str] = []
    lines = [(number, line) for number, line in enumerate(joined_complex(text, notes).split("\n"), 1) if line.strip()]
    lines = [(number, line) for number, line in lines if not _is_comment(line)]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1], re.IGNORECASE)):
        delimiter, lines = declared[1], lines[1:]
    else:
        delimiter = _delimiter([line for _, line in lines], hints)
    rows = [(number, cells) for number, line in lines if any(cells := _cells(line, delimiter))]
    top, (rows, labels) = rows[:1], without_heading(rows, hints, notes)
    rows = without_margins(rows)
    numbered = hints.header is None and len(rows) > 1 and top == rows[:1] and counts(rows[0][1], (0,))
    if _decimal_mark(rows, delimiter, hints) == ",":
        notes.append("commas are read as decimal marks")
        rows = [(number, [cell.replace(",", ".") for cell in cells]) for number, cells in rows]
    return Contents(
        np.array([_values(number, cells) for number, cells in rows]), notes=notes, numbered=numbered, row_labels=labels
    )


def _is_comment(line: str) -> bool:
    start = line.lstrip()
    return start.startswith(("#", "%", "//")) and not MISSING.fullmatch(re.split(r"[,;\s]", start)[0])


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    for k, quoted in ((0, line.lstrip().startswith('"')), (-1, line.rstrip().endswith('"'))):
        cells[k] = Quoted(cells[k]) if quoted else cells[k]
    return cells


def _delimiter(lines: list[str], hints: Hints) -> str:
    """The one under which the most cells are numbers, and the fewest are not."""
    sample = lines[:40] + lines[-10:]
    candidates = [mark for mark in _DELIMITERS if mark != hints.decimal or any('"' in line for line in sample)]

    def score(delimiter: str) -> int:
        split = [_cells(line, delimiter) for line in sample]
        # A row's name counts neither way.
        cells = [
            cell for row in split for cell in row[len(row) > 1 and is_word(row[0]) :] if any(map(str.isdigit, cell))
        ]
        return sum(1 if is_number(cell) else -2 for cell in cells)

    best = max(candidates, key=score)
    # As many lines as the vector has entries: "1,5" is then one number.
    if best != "," or hints.decimal is not None or not hints.length or len(lines) < hints.length:
        return best
    above, own = lines[: -hints.length], lines[-hints.length :]
    indexed = bool(above) and (above[-1].lstrip().startswith(",") or is_number(above[-1].strip()))
    return ";" if all(is_number(line.strip()) for line in own) and not indexed else best


def _decimal_mark(rows: Rows, delimiter: str, hints: Hints) -> str:
    marked = {mark: [(number, cell) for number, cells in rows for cell in cells if mark in cell] for mark in ".,"}
    mark = hints.decimal or ("," if marked[","] else ".")
    if other := marked["." if mark == "," else ","]:
        number, cell = (marked[","] if hints.decimal is None else other)[0]
        raise FormatError(f"{cell!r:.40}: points and commas are mixed; remove any thousands separators", number)
    # Semicolons go with decimal commas, and every other delimiter with points.
    unusual = (mark == ",") != (delimiter == ";")
    if hints.decimal is None and unusual and marked[mark] and all(_GROUPED[mark].fullmatch(c) for _, c in marked[mark]):
        number, cell = marked[mark][0]
        if mark == "," or len(marked[mark]) < len(rows) * len(rows[0][1]):
            raise FormatError(f"{cell!r} may be a decimal or thousands: give the decimal mark with --decimal", number)
    return mark


def _values(number: int, cells: list[str]) -> np.ndarray:
    if all(map(REAL.fullmatch, cells)):
        values = np.array(cells, float)
    else:
        numbers = [complex_value(cell) for cell in cells]
        for column, (cell, value) in enumerate(zip(cells, numbers, strict=True), 1):
            if value is None:
                found = f"{cell!r:.40} is not a finite number" if cell else "the cell is empty"
                raise FormatError(f"column {column}: {found}", number)
        values = np.array(numbers)
    if not np.isfinite(values).all():
        raise FormatError(f"column {np.argmin(np.isfinite(values)) + 1}: the number is too large", number)
    return values
