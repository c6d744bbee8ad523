"""What stands above and beside the numbers of a table: titles, headers, units and row names."""

import re

from iskrylov.io.cells import MISSING, Quoted, is_number, is_word
from iskrylov.io.common import FormatError, Hints

Rows = list[tuple[int, list[str]]]
"""Each row's line number and cells."""

UNSURE_OF_HEADER = "this row may be data or column numbers: say which, with --no-header or --header"
_UNIT = re.compile(r"[\[(].*[\])]|.*[/^%°²³].*")
_R_NAME = re.compile(r"[VX]\d+|x")


def without_heading(rows: Rows, hints: Hints, notes: list[str]) -> tuple[Rows, list[str] | None]:
    """Drop the rows above the data. Take out the row names, and return them too."""
    start = _heading_rows(rows, hints)
    heading, rows = [cells for _, cells in rows[:start]], rows[start:]
    if not rows:
        raise FormatError("there is a header and no data")
    width = len(rows[-1][1])
    # The names, and not the units under them, where some column has none.
    full = [cells for cells in heading if len(cells) == width and all(cells[1:])]
    names = max(full, key=all) if full and len(heading[-1]) == width else heading[-1] if heading else []
    if heading:
        notes.append(f"everything above line {rows[0][0]} is skipped as a header")
        if len(names) == width and names[-1] and not any(cells[-1] for _, cells in rows):
            raise FormatError(f"the column {names[-1]!r:.40} has no values", rows[0][0])
    if hints.row_names or (hints.row_names is None and width > 1 and _has_row_names(rows, names, hints)):
        notes.append("the first column is skipped as row labels")
        return [(number, cells[1:]) for number, cells in rows], [str(cells[0]) for _, cells in rows]
    return rows, None


def without_margins(rows: Rows) -> Rows:
    """Drop columns that are empty in every row, at either side, and require one width."""
    left = min(next((k for k, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    ends = [max((k + 1 for k, cell in enumerate(cells) if cell), default=0) for _, cells in rows]
    for (number, _), end in zip(rows, ends, strict=True):
        if end != ends[0]:
            raise FormatError(f"{end - left} values, where line {rows[0][0]} has {ends[0] - left}", number)
    return [(number, cells[left : ends[0]]) for number, cells in rows]


def counts(cells: list[str], bases: tuple[int, ...] = (0, 1)) -> bool:
    """Whether the cells are the whole numbers in turn."""
    return bool(cells) and any(cells == [str(k + base) for k in range(len(cells))] for base in bases)


def _heading_rows(rows: Rows, hints: Hints) -> int:
    width, start = len(rows[-1][1]) if rows else 0, 0
    while start < len(rows) and hints.header is not False:
        if not (_is_heading(rows[start][1], width) or (0 < start < len(rows) - 1 and _is_units(rows[start][1]))):
            break
        start += 1
    if start == len(rows):
        raise FormatError("there is no table of numbers here")
    number, first = rows[0]
    if start or hints.header is False:
        return start
    if (first[0] == "" and counts(first[1:])) or (hints.header and hints.length is None):
        return 1 + (len(rows) > 2 and _is_units(rows[1][1]))
    if hints.length is not None:  # Its length settles the matter.
        return int(len(rows) == hints.length + 1 and bool(hints.header or counts(first, (0,))))
    if counts(first, (0, 1) if len(first) > 2 else (0,)) and _has_fractions(rows[1:]):
        raise FormatError(UNSURE_OF_HEADER, number)
    return 0


def _is_heading(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    words = [cell for cell in filled if is_word(cell)]
    return 2 * len(words) > len(filled) or (len(cells) != width and filled[0] in words)


def _is_units(cells: list[str]) -> bool:
    """A dash or a 1 stands for no unit."""
    named = [cell for cell in cells if cell.strip("-–") not in ("", "1")]
    plain = [cell for cell in named if _UNIT.fullmatch(cell) and not MISSING.fullmatch(cell) and not is_number(cell)]
    plain = [cell for cell in plain if not re.fullmatch(r"[\d.,/%+-]*\d[\d.,/%+-]*", cell)]
    return bool(named) and all(cell in plain or is_word(cell) for cell in named) and bool(plain or "1" not in cells)


def _has_fractions(rows: Rows) -> bool:
    """Whether these rows are written as floats throughout, unlike a row of column numbers."""
    return bool(rows) and all(not cell.lstrip("+-").isdecimal() for _, cells in rows for cell in cells)


def _has_row_names(rows: Rows, names: list[str], hints: Hints) -> bool:
    """R leaves the header one name short, and pandas leaves its first name empty."""
    labels, width = [cells[0] for _, cells in rows], len(rows[-1][1])
    if not all(labels):
        return False
    if (len(names) == width and not names[0]) or all(is_word(label) and label not in "ij" for label in labels):
        return True
    set_apart = all(isinstance(cells[0], Quoted) and not isinstance(cells[-1], Quoted) for _, cells in rows)
    if set_apart and not any("," in label for label in labels):
        return True
    if len(names) != width - 1:
        return False
    from_r = isinstance(names[0], Quoted) or all(map(_R_NAME.fullmatch, names))
    distinct = len(set(labels)) == len(labels) and all(map(str.isdecimal, labels))
    if not is_number(labels[0]) or (distinct and from_r) or (counts(labels) and (width > 2 or bool(hints.length))):
        return True
    # A title may happen to have one word fewer than there are columns.
    if counts(labels) or (distinct and len(rows) > 1 and _has_fractions([(0, cells[1:]) for _, cells in rows])):
        raise FormatError(
            "the first column may be data or row names: say which, with --no-row-names or --row-names", rows[0][0]
        )
    return False
