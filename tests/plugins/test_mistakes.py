"""What an author is told about a mistake."""

import pytest

from tests.support import python

pytestmark = pytest.mark.usefixtures("reports_without_figures")

FAULTY = """import numpy as np

def solver(task):
    yield helper(task)

def helper(task):
    return np.linalg.inv(task.A)
"""


def write_study(folder, extra=""):
    (folder / "faulty.py").write_text(FAULTY)
    (folder / "s.toml").write_text(f'trials = 1\nproblems = ["synthetic"]\nsolvers = ["faulty.py:solver"]\n{extra}')


@pytest.mark.parametrize("line", ["run s.toml", "check faulty.py:solver", "solve A.csv --method faulty.py:solver"])
def test_a_plugins_exception_is_shown_with_its_own_last_file_and_line(cli, tmp_path, line):
    write_study(tmp_path)
    (tmp_path / "A.csv").write_text("2,0\n0,4\n2,4\n")
    printed = cli(line)
    assert printed.status != 0
    assert "(faulty.py, line 7)" in " ".join((printed.out + printed.err).split())


def test_a_bad_value_in_a_study_is_answered_with_the_good_ones(cli, tmp_path):
    write_study(tmp_path, 'x_axis = "flops"')
    printed = cli("run s.toml")
    assert printed.status == 2
    assert all(choice in printed.err for choice in ("auto", "linear", "log"))


def test_the_toolkits_help_needs_only_the_plain_import():
    program = "import iskrylov; help(iskrylov.toolkit.traits); help(iskrylov.testing.expected_error)"
    assert "monotone" in python(program).stdout
