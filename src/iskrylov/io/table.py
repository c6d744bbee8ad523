"""Tables of numbers: CSV in its dialects, and columns parted by white space."""

import csv
import re

import numpy as np

from iskrylov.io.cells import MISSING, REAL, Quoted, complex_value, is_number, is_word, joined_complex
from iskrylov.io.common import Contents, FormatError, Hints
from iskrylov.io.margins import Row, counts_from, without_heading, without_margins

_DELIMITERS = (";", "\t", ",", "|", " ")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}\{mark}\d{{3}}") for mark in ".,"}
"""For each mark, a number in which it could be a thousands separator."""
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
"""Excel's first line."""

# The delimiter is judged on this many lines at each end.
_FIRST_LINES = 40
_LAST_LINES = 10
_PENALTY_FOR_A_NON_NUMBER = 2


def read(text: str, hints: Hints) -> Contents:
    """Read the table, and refuse wherever two readings are plausible."""
    notes: list[str] = []
    all_rows, delimiter = _rows_and_delimiter(joined_complex(text, notes), hints)
    rows, labels = without_heading(all_rows, hints, notes)
    rows = without_margins(rows)
    first_row_is_whole = rows[0] == all_rows[0]
    may_be_numbered = hints.header is None and len(rows) > 1 and first_row_is_whole and counts_from(0, rows[0].cells)
    if _decimal_mark(rows, delimiter, hints) == ",":
        notes.append("commas are read as decimal marks")
        rows = [Row(line, [cell.replace(",", ".") for cell in cells]) for line, cells in rows]
    A = np.array([_values(line, cells) for line, cells in rows])
    return Contents(A, notes=notes, numbered=may_be_numbered, row_labels=labels)


def _rows_and_delimiter(text: str, hints: Hints) -> tuple[list[Row], str]:
    """Comments and empty rows are left out."""
    numbered = enumerate(text.split("\n"), 1)
    lines = [(number, line) for number, line in numbered if line.strip() and not _is_comment(line)]
    declared = _DECLARED_DELIMITER.fullmatch(lines[0][1]) if lines else None
    if declared:
        delimiter = declared[1]
        lines = lines[1:]
    else:
        delimiter = _delimiter([line for _, line in lines], hints)
    rows = [Row(number, _cells(line, delimiter)) for number, line in lines]
    return [row for row in rows if any(row.cells)], delimiter


def _is_comment(line: str) -> bool:
    start = line.lstrip()
    if not start.startswith(("#", "%", "//")):
        return False
    first_cell = re.split(r"[,;\s]", start)[0]
    return not MISSING.fullmatch(first_cell)  # A spreadsheet's #N/A is no comment.


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    if line.lstrip().startswith('"'):
        cells[0] = Quoted(cells[0])
    if line.rstrip().endswith('"'):
        cells[-1] = Quoted(cells[-1])
    return cells


def _delimiter(lines: list[str], hints: Hints) -> str:
    """The one under which the most cells are numbers, and the fewest are not."""
    sample = lines[:_FIRST_LINES] + lines[-_LAST_LINES:]
    has_quotes = any('"' in line for line in sample)
    candidates = [mark for mark in _DELIMITERS if mark != hints.decimal or has_quotes]
    best = max(candidates, key=lambda delimiter: sum(_score(_cells(line, delimiter)) for line in sample))
    if best == "," and hints.decimal is None and hints.length and _is_one_number_a_line(lines, hints.length):
        return ";"
    return best


def _score(cells: list[str]) -> int:
    if len(cells) > 1 and is_word(cells[0]):  # A row's name counts neither way.
        cells = cells[1:]
    with_digits = [cell for cell in cells if any(map(str.isdigit, cell))]
    return sum(1 if is_number(cell) else -_PENALTY_FOR_A_NON_NUMBER for cell in with_digits)


def _is_one_number_a_line(lines: list[str], length: int) -> bool:
    """With a line for each entry of the vector, "1,5" is one number; unless the header shows an index before it."""
    if len(lines) < length:
        return False
    if len(lines) > length:
        header = lines[-length - 1].strip()
        if header.startswith(",") or is_number(header):
            return False
    return all(is_number(line.strip()) for line in lines[-length:])


def _decimal_mark(rows: list[Row], delimiter: str, hints: Hints) -> str:
    marked = {mark: [(line, cell) for line, cells in rows for cell in cells if mark in cell] for mark in ".,"}
    mark = hints.decimal or ("," if marked[","] else ".")
    other_mark = "." if mark == "," else ","
    if marked[other_mark]:
        line, cell = marked["," if hints.decimal is None else other_mark][0]
        raise FormatError(f"{cell!r:.40}: points and commas are mixed; remove any thousands separators", line)

    usual_mark = "," if delimiter == ";" else "."
    if hints.decimal is not None or mark == usual_mark or not marked[mark]:
        return mark
    could_all_be_thousands = all(_GROUPED[mark].fullmatch(cell) for _, cell in marked[mark])
    every_cell_has_it = len(marked[mark]) == len(rows) * len(rows[0].cells)
    if could_all_be_thousands and (mark == "," or not every_cell_has_it):
        line, cell = marked[mark][0]
        raise FormatError(f"{cell!r} may be a decimal or thousands: give the decimal mark with --decimal", line)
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
