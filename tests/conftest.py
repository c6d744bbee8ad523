import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

from iskrylov.cli import main


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """No test downloads from outside, or sees the user's cache."""
    monkeypatch.setenv("ISKRYLOV_OFFLINE", "1")
    monkeypatch.setenv("ISKRYLOV_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def register(monkeypatch):
    """`iskrylov.register`, undone after the test."""
    from iskrylov import registry

    for among in registry.REGISTRIES.values():
        monkeypatch.setattr(among, "registered", {})
    return registry.register


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["iskrylov", *line.split()])
        with pytest.raises(SystemExit) as ended, warnings.catch_warnings():
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=ended.value.code, out=out, err=err)

    return run


@pytest.fixture
def reports_without_figures(monkeypatch):
    """Drawing them takes seconds, so it is left to the tests that are about them."""
    monkeypatch.setattr("iskrylov.harness.report.page.each_figure", lambda results: ())


@pytest.fixture
def rng():
    return np.random.default_rng(0)
