"""Figures and tables as separate files, for a paper."""

import csv
import io
import re
import unicodedata
from pathlib import Path

import matplotlib
import xarray

from iskrylov.atomic import replacing
from iskrylov.harness.report.cells import Table
from iskrylov.harness.report.figures import JOURNAL_STYLE, each_panel
from iskrylov.harness.report.latex import as_grouped_latex, as_latex
from iskrylov.harness.report.page import rendered
from iskrylov.harness.report.paper_table import paper_table
from iskrylov.harness.report.summary import tables
from iskrylov.harness.results import metric_names


def export(results: xarray.Dataset, folder: Path) -> None:
    """Each panel as PDF and PNG, each table as CSV and LaTeX, and every trial in trials.csv."""
    folder.mkdir(parents=True, exist_ok=True)

    def write(name: str, content: bytes) -> None:
        with replacing(folder / name) as draft:
            draft.write_bytes(content)

    taken: set[str] = set()
    with matplotlib.rc_context(JOURNAL_STYLE):
        for name, figure in each_panel(results):
            stem = file_stem(name, taken)
            write(f"{stem}.pdf", rendered(figure, "pdf", dpi=300))
            write(f"{stem}.png", rendered(figure, "png", dpi=300))
    taken.clear()
    for name, table in tables(results).items():
        stem = file_stem(name, taken)
        write(f"{stem}.csv", as_csv(table))
        write(f"{stem}.tex", as_latex(table).encode())
    table, groups = paper_table(results)
    write("summary.csv", as_csv(table))
    write("summary.tex", as_grouped_latex(table, groups).encode())
    columns = ["status", "iterations", "passes", "seconds", "rse", "residual", "cpu_seconds", *metric_names(results)]
    frame = results[list(dict.fromkeys(columns))].to_dataframe(["problem", "solver", "trial"]).reset_index()
    write("trials.csv", as_csv(Table("", "", list(frame.columns), frame.map(str).to_numpy().tolist())))


def file_stem(name: str, taken: set[str]) -> str:
    """A safe file name that is not yet in `taken`, and is added to it."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name).lower().replace("κ", "kappa"))
    base = re.sub(r"[^a-z0-9]+", "-", plain).strip("-")[:80]
    stem = next(stem for k in range(1, len(taken) + 2) if (stem := base if k == 1 else f"{base}-{k}") not in taken)
    taken.add(stem)
    return stem


def as_csv(table: Table) -> bytes:
    """A cell that a spreadsheet would run as a formula gets a leading apostrophe. Excel needs the byte-order mark."""
    buffer = io.StringIO()
    formula = re.compile(r"(?![+-][\d.]+(e[+-]?\d+)?[%*]?$)\s*[=+\-@]")
    rows = [[f"'{cell}" if formula.match(cell) else cell for cell in row] for row in (table.header, *table.rows)]
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue().encode("utf-8-sig")
