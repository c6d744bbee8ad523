"""The docs' examples run, and their tables and links are in step with the project."""

import ast
import dataclasses
import doctest
import inspect
import re
import shlex
import shutil
import tomllib

import numpy as np
import pytest

import iskrylov
from iskrylov import registry, toolkit
from iskrylov.harness.study import built_in_studies, load_study
from tests.support import ROOT, command, wide
from theory_tests.mutants import claims, mutants

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW_PAGES = ("studies.md", "plugins.md", "testing.md", "paper.md", "suite.md")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def run_session(text, name, **names):
    session = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    return doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(session)


def write_files(page, folder):
    """The blocks whose first line is a comment with a file's name."""
    for text in blocks(page, "toml") + blocks(page, "python"):
        if named := re.match(r"# (\S+\.(toml|py))\n", text):
            (folder / named[1]).write_text(text, "utf-8")


def with_examples(page, folder):
    """The folder, with the files of examples/ that this page shows."""
    example = {"README.md": "greedy", "paper.md": "paper"}.get(page.name)
    return shutil.copytree(ROOT / "examples" / example, folder, dirs_exist_ok=True) if example else folder


def pages_with(*languages):
    pages = [page for page in PAGES if any(blocks(page, language) for language in languages)]
    quick = [page for page in pages if "console" not in languages or page.name not in SLOW_PAGES]
    return pytest.mark.parametrize("page", wide(pages, quick), ids=lambda page: page.name)


@pages_with("pycon", "console")
def test_the_examples_run(page, tmp_path, monkeypatch, register):
    monkeypatch.chdir(with_examples(page, tmp_path))
    run_examples(page, tmp_path)


def run_examples(page, folder):
    """A page's Python session comes first, then its commands that start with a `$`."""
    assert run_session("\n".join(blocks(page, "pycon")), page.name).failed == 0
    write_files(page, folder)
    for line in re.findall(r"^\$ iskrylov (.*)", "".join(blocks(page, "console")), re.MULTILINE):
        run = command(*shlex.split(line, comments=True))
        assert run.returncode == 0, (line, run.stdout, run.stderr)


@pytest.mark.parametrize("name", wide(iskrylov.__all__, set(iskrylov.__all__) - {"figures", "open_results"}))
def test_help_names_every_parameter_and_has_an_example_that_runs(name, tmp_path, monkeypatch, register):
    monkeypatch.chdir(tmp_path)
    public = getattr(iskrylov, name)
    text = inspect.getdoc(public)
    failed, attempted = run_session(text, name, np=np, iskrylov=iskrylov)
    assert attempted and not failed
    if inspect.isfunction(public) or dataclasses.is_dataclass(public):
        listed = [one for one in inspect.signature(public).parameters if one[0] != "_"]
        assert [one for one in listed if not re.search(rf"\b{one}\b", text)] == []
    assert not inspect.isfunction(public) or "returns" in text.lower()


@pages_with("toml")
def test_the_toml_is_valid(page, tmp_path, monkeypatch):
    monkeypatch.chdir(with_examples(page, tmp_path))
    write_files(page, tmp_path)
    for document in map(tomllib.loads, blocks(page, "toml")):
        assert "project" in document or load_study(document).solvers


def test_links_lead_somewhere():
    for page in [*PAGES, *(ROOT / "reports").rglob("*.md")]:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], (page, anchor)


def test_every_built_in_name_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    names = [
        name for among in registry.REGISTRIES.values() for name in among.names() if "iskrylov " in among.origin(name)
    ]
    assert [name for name in [*names, *built_in_studies()] if f"`{name}`" not in manual] == []


def test_all_that_our_methods_use_is_documented():
    """import-linter sees modules; this sees names, and attributes of the task and of its matrix."""
    manual = "".join((ROOT / "docs" / name).read_text("utf-8") for name in ("plugins.md", "toolkit.md"))
    documented = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", manual))))
    used = set(toolkit.__all__) - {"Pace", "Remark"}  # Earlier releases' names, which the manual does not teach.
    packages = "solvers", "active_set", "cholesky", "sketches", "objectives", "stopping"
    for path in (path for package in packages for path in (ROOT / "src/iskrylov" / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module == "iskrylov.toolkit":
                assert {alias.name for alias in node.names} <= set(toolkit.__all__)
            if isinstance(node, ast.Attribute) and ast.unparse(node.value).endswith(("task", "matrix", "yield_at")):
                used.add(node.attr)
    assert used - documented == set()


def test_ci_runs_the_readmes_test_command():
    (line,) = (line for block in blocks(PAGES[0], "sh") for line in block.splitlines() if line.endswith("bin/nox"))
    assert line in (ROOT / ".ci/run").read_text().splitlines() and "-s full" in (ROOT / ".ci/run").read_text()


def test_the_theory_table_lists_exactly_the_suite():
    rows = [row.split(" | ") for row in (ROOT / "docs/theory.md").read_text("utf-8").splitlines() if "`test_" in row]
    assert sorted(name for row in rows for name in re.findall(r"`test_(\w+)`", row[2])) == sorted(claims())
    for _, _, tests, verdict in rows:
        assert verdict.startswith("**refuted as printed**") == ("as_printed" in tests), tests
        assert ("proved" in verdict) == ("test_proof_that" in tests) == ("checked on examples" not in verdict), tests
        assert "as_printed" not in tests or tests.count("`test_") > tests.count("as_printed"), "the correction's test"


def test_every_claim_has_a_planted_bug_that_still_applies():
    assert {name.partition("[")[0] for mutant in mutants() for name in mutant.killers} == set(claims())
    assert [m.bug for m in mutants() if (ROOT / m.path).read_text("utf-8").count(m.old) != 1] == []
