"""What stands above and beside the numbers of a table: titles, headers, units and row names."""

import re
from typing import NamedTuple

from iskrylov.io.cells import MISSING, Quoted, is_number, is_word
from iskrylov.io.common import FormatError, Hints

UNSURE_OF_HEADER = "this row may be data or column numbers: say which, with --no-header or --header"
_UNSURE_OF_ROW_NAMES = "the first column may be data or row names: say which, with --no-row-names or --row-names"
_UNIT = re.compile(r"[\[(].*[\])]|.*[/^%°²³].*")
_DATE_OR_PERCENTAGE = re.compile(r"[\d.,/%+-]*\d[\d.,/%+-]*")
_R_NAME = re.compile(r"[VX]\d+|x")


class Row(NamedTuple):
    line: int
    cells: list[str]


def without_heading(rows: list[Row], hints: Hints, notes: list[str]) -> tuple[list[Row], list[str] | None]:
    """Drop the rows above the data. Take out the row names, and return them too."""
    start = _rows_of_heading(rows, hints)
    heading = [row.cells for row in rows[:start]]
    rows = rows[start:]
    if not rows:
        raise FormatError("there is a header and no data")
    width = len(rows[-1].cells)

    names = []
    if heading:
        names = _column_names(heading, width)
        notes.append(f"everything above line {rows[0].line} is skipped as a header")
        if len(names) == width and names[-1] and not any(row.cells[-1] for row in rows):
            raise FormatError(f"the column {names[-1]!r:.40} has no values", rows[0].line)

    has_row_names = hints.row_names
    if has_row_names is None:
        has_row_names = width > 1 and _has_row_names(rows, names, hints)
    if not has_row_names:
        return rows, None
    notes.append("the first column is skipped as row labels")
    return [Row(line, cells[1:]) for line, cells in rows], [str(row.cells[0]) for row in rows]


def without_margins(rows: list[Row]) -> list[Row]:
    """Drop columns that are empty in every row, at either side, and require one width."""
    left = min(_filled_span(row.cells)[0] for row in rows)
    _, right = _filled_span(rows[0].cells)
    for line, cells in rows:
        _, end = _filled_span(cells)
        if end != right:
            raise FormatError(f"{end - left} values, where line {rows[0].line} has {right - left}", line)
    return [Row(line, cells[left:right]) for line, cells in rows]


def counts_from(first: int, cells: list[str]) -> bool:
    """Whether the cells are the whole numbers in turn."""
    return bool(cells) and cells == [str(number) for number in range(first, first + len(cells))]


def _is_numbering(cells: list[str]) -> bool:
    return counts_from(0, cells) or counts_from(1, cells)


def _filled_span(cells: list[str]) -> tuple[int, int]:
    filled = [k for k, cell in enumerate(cells) if cell]
    return (filled[0], filled[-1] + 1) if filled else (0, 0)


def _column_names(heading: list[list[str]], width: int) -> list[str]:
    """The last row of the heading; unless that has the units, which some columns lack, and the names are above it."""
    full_rows = [cells for cells in heading if len(cells) == width and all(cells[1:])]
    if not full_rows or len(heading[-1]) != width:
        return heading[-1]
    with_first_name = [cells for cells in full_rows if cells[0]]
    return (with_first_name or full_rows)[0]


def _rows_of_heading(rows: list[Row], hints: Hints) -> int:
    count = 0 if hints.header is False else _rows_of_words(rows)
    if count == len(rows):
        raise FormatError("there is no table of numbers here")
    if count or hints.header is False:
        return count
    return _rows_of_numeric_heading(rows, hints)


def _rows_of_words(rows: list[Row]) -> int:
    """How many rows at the top are titles, names or units."""
    for k, row in enumerate(rows):
        may_be_units = 0 < k < len(rows) - 1
        if not (_is_heading(row.cells, width=len(rows[-1].cells)) or (may_be_units and _is_units(row.cells))):
            return k
    return len(rows)


def _rows_of_numeric_heading(rows: list[Row], hints: Hints) -> int:
    """A first row of numbers may still be a header, such as the column numbers that pandas writes."""
    first = rows[0].cells
    wants_vector = hints.length is not None
    is_beside_an_index = first[0] == "" and _is_numbering(first[1:])
    if is_beside_an_index or (hints.header and not wants_vector):
        has_units = len(rows) > 2 and _is_units(rows[1].cells)
        return 2 if has_units else 1
    if wants_vector:  # Its length settles the matter.
        has_spare_row = len(rows) - 1 == hints.length
        is_header = has_spare_row and (hints.header or counts_from(0, first))
        return 1 if is_header else 0

    looks_numbered = counts_from(0, first) or (len(first) > 2 and counts_from(1, first))
    if looks_numbered and _are_all_floats([row.cells for row in rows[1:]]):
        raise FormatError(UNSURE_OF_HEADER, rows[0].line)
    return 0


def _is_heading(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    words = [cell for cell in filled if is_word(cell)]
    is_title = len(cells) != width and filled[0] in words
    return is_title or 2 * len(words) > len(filled)


def _is_units(cells: list[str]) -> bool:
    """A dash or a 1 stands for no unit. Beside a 1, which could be data, words alone are not enough."""
    named = [cell for cell in cells if cell.strip("-–") not in ("", "1")]
    if not named or not all(_is_clearly_a_unit(cell) or is_word(cell) for cell in named):
        return False
    return "1" not in cells or any(_is_clearly_a_unit(cell) for cell in named)


def _is_clearly_a_unit(cell: str) -> bool:
    is_value = MISSING.fullmatch(cell) or is_number(cell) or _DATE_OR_PERCENTAGE.fullmatch(cell)
    return bool(_UNIT.fullmatch(cell)) and not is_value


def _are_all_floats(rows: list[list[str]]) -> bool:
    """Whether no cell is written as a whole number, as column numbers and row numbers are."""
    return bool(rows) and not any(cell.lstrip("+-").isdecimal() for cells in rows for cell in cells)


def _has_row_names(rows: list[Row], names: list[str], hints: Hints) -> bool:
    labels = [row.cells[0] for row in rows]
    width = len(rows[-1].cells)
    if not all(labels):
        return False
    if len(names) == width and not names[0]:  # pandas leaves the first name empty.
        return True
    if all(is_word(label) and label not in "ij" for label in labels):
        return True
    alone_are_quoted = all(isinstance(cells[0], Quoted) and not isinstance(cells[-1], Quoted) for _, cells in rows)
    if alone_are_quoted and not any("," in label for label in labels):
        return True
    if len(names) == width - 1:  # R leaves the header one name short.
        return _has_row_names_under_short_header(rows, labels, names, hints)
    return False


def _has_row_names_under_short_header(rows: list[Row], labels: list[str], names: list[str], hints: Hints) -> bool:
    """A title may happen to have one word fewer than there are columns, so that alone is not enough."""
    if not is_number(labels[0]):
        return True
    are_distinct_integers = len(set(labels)) == len(labels) and all(map(str.isdecimal, labels))
    is_from_r = isinstance(names[0], Quoted) or all(map(_R_NAME.fullmatch, names))
    if are_distinct_integers and is_from_r:
        return True
    if _is_numbering(labels):
        if len(names) > 1 or hints.length:
            return True
        raise FormatError(_UNSURE_OF_ROW_NAMES, rows[0].line)
    if are_distinct_integers and len(rows) > 1 and _are_all_floats([row.cells[1:] for row in rows]):
        raise FormatError(_UNSURE_OF_ROW_NAMES, rows[0].line)
    return False
