"""Write a page for each file in datasets/, or for those named. The verdicts in README.md are not generated."""

import io
import re
import shutil
import sys
from pathlib import Path

from PIL import Image

import iskrylov
from iskrylov.harness.report.cells import Table
from iskrylov.harness.report.export import file_stem
from iskrylov.harness.report.figures import each_figure
from iskrylov.harness.report.page import rendered
from iskrylov.harness.report.summary import tables

REPORTS = Path(__file__).parent


def as_markdown(table: Table) -> str:
    escaped = [[re.sub(r"([\\`*_\[\]<>|$])", r"\\\1", cell) for cell in row] for row in (table.header, *table.rows)]
    escaped.insert(1, ["---"] * len(table.header))
    return "\n".join(f"| {' | '.join(row)} |" for row in escaped)


def render(dataset: Path) -> None:
    results, folder = iskrylov.open_results(dataset), REPORTS / dataset.stem
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    about, taken = results.attrs, set()
    parts = [f"# {about['title']}", about["description"]]
    parts.append(
        f"Rendered from `datasets/{dataset.name}`, which `iskrylov run {about['name']}` made with "
        f"{about['threads']} thread on {about['cpu']}; {about['versions']}; {about['blas']}."
    )
    for name, figure in each_figure(results):
        file = f"{file_stem(name, taken)}.png"
        picture = Image.open(io.BytesIO(rendered(figure, "png", dpi=100))).convert("RGB")
        picture.quantize(256, Image.Quantize.FASTOCTREE).save(folder / file, optimize=True)
        parts.append(f"![{name}]({file})")
    for table in tables(results).values():
        parts += [f"## {table.title}", table.caption, as_markdown(table)]
    (folder / "README.md").write_text("\n\n".join(parts) + "\n", "utf-8")


for path in sorted((REPORTS.parent / "datasets").glob("*.h5")):
    if path.stem in (sys.argv[1:] or [path.stem]):
        render(path)
        print(f"Wrote reports/{path.stem}")
