"""Add Sphinx's tables of contents as the pages are read, so that the pages themselves stay plain Markdown."""

from sphinx.application import Sphinx

FRONT_PAGE = '<!doctype html><meta http-equiv="refresh" content="0; url=README.html"><a href="README.html">iskrylov</a>'


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        for caption, pages in app.config.navigation.items():
            source[0] += toctree(pages, caption)
    elif page == "reports/README":
        source[0] += toctree(["*/README"], "Studies")


def toctree(pages: list[str], caption: str) -> str:
    lines = ["```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```"]
    return "\n\n" + "\n".join(lines)


def write_index(app: Sphinx, error: Exception | None) -> None:
    """A web server looks for index.html."""
    (app.outdir / "index.html").write_text(FRONT_PAGE, "utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_config_value("navigation", {}, "env")
    app.connect("source-read", add_contents)
    app.connect("build-finished", write_index)
    return {"parallel_read_safe": True}
