"""Planted bugs, each with the tests that must notice it. `nox -s mutants` tries them all."""

import ast
import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Mutant:
    bug: str
    file: str
    old: str
    new: str
    killers: list[str]
    """Test names without `test_`, each with its parameters if only those need be run."""

    @property
    def path(self):
        is_in_the_suite = (ROOT / "theory_tests" / self.file).exists()
        return Path("theory_tests" if is_in_the_suite else "src/iskrylov") / self.file


def mutants():
    listed = tomllib.loads(Path(__file__).with_name("bugs.toml").read_text("utf-8"))
    return [Mutant(bug, file, **entry) for file, bugs in listed.items() for bug, entry in bugs.items()]


def claims():
    """The file of every test in the suite, by the test's name without `test_`."""
    return {
        node.name.removeprefix("test_"): path.relative_to(ROOT)
        for path in sorted((ROOT / "theory_tests").glob("test_*.py"))
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.FunctionDef) and node.name.startswith("test_")
    }
