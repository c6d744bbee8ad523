"""The report: one HTML page that needs no other file."""

import base64
import io
import warnings
from pathlib import Path

import jinja2
import xarray
from matplotlib.figure import Figure

from iskrylov.atomic import replacing
from iskrylov.harness.report.figures import each_figure
from iskrylov.harness.report.summary import other_errors, tables, truth_of

REPORT_FILE = "report.html"


def rendered(figure: Figure, kind: str, dpi: int = 110) -> bytes:
    """A figure as "png" or "pdf"."""
    buffer = io.BytesIO()
    # Without its date, the same figure always makes the same file.
    metadata = {"CreationDate": None} if kind == "pdf" else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=metadata)
    return buffer.getvalue()


def write_report(results: xarray.Dataset, path: Path) -> None:
    """Render the page, atomically."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    images = {name: base64.b64encode(rendered(figure, "png")).decode() for name, figure in each_figure(results)}
    page = environment.get_template("page.html.j2").render(
        about=results.attrs,
        tables=tables(results),
        images=images,
        truth=truth_of(results),
        other_errors=other_errors(results),
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
