"""The reference, from docstrings that are written to be read as plain text."""

import inspect
import re
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.ext.napoleon.docstring import GoogleDocstring
from sphinx.util.docutils import SphinxDirective

from iskrylov import registry

INDENT = "    "
SUBSCRIPT = re.compile(r"(?<![A-Za-z]{2})(?<=\S)_([A-Z]{1,2}|[a-z])(?![A-Za-z])")
"""As in A_J and p_k, but not in a name such as block_size."""


def as_restructured_text(lines: list[str]) -> list[str]:
    """Signs such as those of x* and |r| are not markup, and an indented formula keeps its line breaks."""
    converted = []
    block = "prose"
    previous = ""
    for line in lines:
        if not previous:
            block = kind_of_block(line, block)
        previous = line
        if block == "example" or not line:
            converted.append(line)
        elif block == "formula":
            converted.append(f"{INDENT}| {escaped(line.removeprefix(INDENT))}")
        else:
            converted.append(escaped(line))
    return converted


def kind_of_block(first_line: str, kind_before: str) -> str:
    if first_line.lstrip().startswith(">>>"):
        return "example"
    if first_line.startswith(INDENT):
        return "section" if kind_before == "section" else "formula"
    return "section" if re.fullmatch(r"\w+:", first_line) else "prose"


def escaped(line: str) -> str:
    """Text between backticks is left as it is."""
    prose_and_code = line.split("`")
    prose_and_code[::2] = [escaped_prose(part) for part in prose_and_code[::2]]
    return "`".join(prose_and_code)


def escaped_prose(text: str) -> str:
    text = re.sub(r"([*|]|_\b)", r"\\\1", text)
    # Markup needs a space on each side, and an escaped space prints as nothing.
    return SUBSCRIPT.sub(r"\\ :sub:`\1`\\ ", text)


class Plugins(SphinxDirective):
    """`.. plugins:: solvers` gives a section for each installed plugin of that kind."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        among = getattr(registry, self.arguments[0])
        lines = []
        for name in among.names():
            plugin = among.get(name)
            docstring = as_restructured_text(inspect.getdoc(plugin).splitlines())
            lines += [name, "-" * len(name), "", *GoogleDocstring(docstring, self.config).lines(), ""]
            options = among.options_of(plugin).items()
            defaults = [f"`{option}={value!r}`" for option, value in options if value is not inspect.Parameter.empty]
            if defaults:
                lines += [".. rubric:: Defaults", "", ", ".join(defaults), ""]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def convert_in_place(app: Sphinx, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    lines[:] = as_restructured_text(lines)


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("plugins", Plugins)
    app.connect("autodoc-process-docstring", convert_in_place)
    return {"parallel_read_safe": True}
