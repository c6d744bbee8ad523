"""Figures and tables as separate files, for a paper."""

import csv
import io
import re
import unicodedata
from pathlib import Path

import xarray

from iskrylov.atomic import replacing
from iskrylov.harness.report.figures import each_figure
from iskrylov.harness.report.page import rendered
from iskrylov.harness.report.summary import Table, tables

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "–": "--", "—": "---", "\n": " ", "²": "$^2$", "ᴴ": "$^H$"},
    **{"ℓ": r"$\ell$", "κ": r"$\kappa$", "×": r"$\times$", "∞": r"$\infty$", "→": r"$\to$", "‖": r"$\|$"},
}


def export(results: xarray.Dataset, folder: Path) -> None:
    """Each figure as PDF and PNG, each table as CSV and LaTeX, and every trial in trials.csv."""
    folder.mkdir(parents=True, exist_ok=True)

    def write(name: str, content: bytes) -> None:
        with replacing(folder / name) as draft:
            draft.write_bytes(content)

    taken: set[str] = set()
    for name, figure in each_figure(results):
        stem = file_stem(name, taken)
        write(f"{stem}.pdf", rendered(figure, "pdf"))
        write(f"{stem}.png", rendered(figure, "png", dpi=200))
    for name, table in tables(results).items():
        write(f"{name}.csv", as_csv(table).encode())
        write(f"{name}.tex", as_latex(table).encode())
    columns = ["status", "iterations", "passes", "seconds", "rse", "residual"]
    frame = results[columns].to_dataframe(["problem", "solver", "trial"]).reset_index()
    write("trials.csv", as_csv(Table("", "", list(frame.columns), frame.map(str).to_numpy().tolist())).encode())


def file_stem(name: str, taken: set[str]) -> str:
    """A safe file name that is not yet in `taken`, and is added to it."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name).lower().replace("κ", "kappa"))
    base = re.sub(r"[^a-z0-9]+", "-", plain).strip("-")[:80]
    stem = next(stem for k in range(1, len(taken) + 2) if (stem := base if k == 1 else f"{base}-{k}") not in taken)
    taken.add(stem)
    return stem


def as_csv(table: Table) -> str:
    """A cell that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    formula = re.compile(r"(?![+-][\d.]+(e[+-]?\d+)?%?$)\s*[=+\-@]")
    rows = [[f"'{cell}" if formula.match(cell) else cell for cell in row] for row in (table.header, *table.rows)]
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue()


def as_latex(table: Table) -> str:
    """A tabular that needs no package."""
    header, *rows = (
        " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in row) + r" \\"
        for row in (table.header, *table.rows)
    )
    columns = "l" + "r" * (len(table.header) - 1)
    return "\n".join(
        [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}", ""]
    )
