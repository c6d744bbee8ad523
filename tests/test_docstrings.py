"""Every built-in plugin describes itself in the same way, and the command prints that."""

import inspect
import re

import pytest

from iskrylov import registry

REQUIRED_SECTIONS = {"solvers": ["Cost", "Reference"], "sketches": ["Cost"], "objectives": ["Cost"], "problems": []}
BUILT_IN = [
    (kind, name)
    for kind in REQUIRED_SECTIONS
    for name in getattr(registry, kind).names()
    if getattr(registry, kind).origin(name).startswith("iskrylov ")
]


def section(docstring, title):
    found = re.search(rf"^{title}:\n((?: {{4}}.*\n?)+)", docstring, re.MULTILINE)
    return found[1] if found else ""


@pytest.mark.parametrize(("kind", "name"), BUILT_IN)
def test_a_docstring_has_its_sections_and_describes_just_the_options_that_there_are(kind, name):
    among = getattr(registry, kind)
    plugin = among.get(name)
    docstring = inspect.getdoc(plugin)
    assert [title for title in REQUIRED_SECTIONS[kind] if not section(docstring, title)] == []
    headings = re.findall(r"^ {4}(\w[\w, ]*):", section(docstring, "Args"), re.MULTILINE)
    described = [option for heading in headings for option in heading.split(", ")]
    assert sorted(described) == sorted(among.options_of(plugin))


def test_the_command_prints_a_whole_docstring(cli):
    printed = cli("list solvers is-krylov")
    assert printed.status == 0
    assert inspect.getdoc(registry.solvers.get("is-krylov")) in printed.out
    assert "memory=50" in printed.out


def test_the_command_prints_a_built_in_study(cli):
    assert "[[solvers]]" in cli("list studies quickstart").out


def test_the_command_suggests_a_name_for_a_wrong_one(cli):
    printed = cli("list solvers is-krilov")
    assert printed.status == 2
    assert "is-krylov" in printed.err
