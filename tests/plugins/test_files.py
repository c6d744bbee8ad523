"""FILE.py:NAME."""

import json
import shutil

import numpy as np
import pytest

import iskrylov
from iskrylov.harness.runner import run_into
from iskrylov.harness.study import load_study
from tests.harness.studies import assert_same_but_for_times, dask_cluster
from tests.support import ROOT

FILES = {
    "mine.py": """
from dataclasses import dataclass
from pathlib import Path
import numpy as np, iskrylov

@dataclass
class Turns(iskrylov.Sketch):
    block_size: int = 3

    def draws(self, A, rng):
        while True:
            yield from np.array_split(np.arange(A.shape[0]), max(1, A.shape[0] // self.block_size))

turns = Turns(2)

def direct(task):
    from settings import CUTOFF
    A = task.A @ np.eye(len(task.x0))
    return task.x0 + np.linalg.pinv(A, CUTOFF) @ (task.b - A @ task.x0)
""",
    "settings.py": "CUTOFF = 1e-10",
    "shapes.py": "def tall(rng, *, m=30):\n    return rng.standard_normal((m, 5))",
    "study.toml": """
trials = 2
stop = { rse = 1e-12 }
problems = [{ name = "shapes.py:tall", m = 40 }]
solvers = [
    { name = ["mine.py:direct", "rk"] },
    { label = "turns", name = "is-krylov", sketch = { name = "mine.py:Turns", block_size = 4 } },
    { label = "greedy", name = "is-krylov", sketch = "greedy.py:farthest" },
]
""",
}


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "my methods"
    folder.mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text)
    shutil.copy(ROOT / "examples/greedy/greedy.py", folder)
    return folder


@pytest.mark.full
def test_editing_a_file_reruns_its_own_trials_and_moving_it_none(folder, tmp_path):
    def newly_run(path):
        journal = tmp_path / "out/journal.jsonl"
        before = journal.read_text().count('"status"') if journal.exists() else 0
        assert (iskrylov.run_study(path / "study.toml", tmp_path / "out")["status"] == "converged").all()
        return journal.read_text().count('"status"') - before

    assert newly_run(folder) == 8
    moved = folder.rename(tmp_path / "elsewhere")
    assert newly_run(moved) == 0
    (moved / "settings.py").write_text("CUTOFF = 1e-11")
    assert newly_run(moved) == 4, "the two solvers from the file that imports it"
    results = iskrylov.open_results(tmp_path / "out")
    assert "mine.py" in results.attrs["plugins"] and str(tmp_path) not in str(results.to_dict())


@pytest.mark.full
def test_workers_need_no_copy_of_the_files(folder, tmp_path):
    study = load_study(folder / "study.toml")
    shutil.rmtree(folder)
    local = run_into(study, tmp_path / "local", 2, None, keep=False)
    with dask_cluster(tmp_path, 1) as (address, _):
        remote = run_into(study, tmp_path / "remote", 1, address, keep=False)
    assert (local["status"] == "converged").all()
    assert_same_but_for_times(local, remote)


def test_results_open_without_running_the_code(cli, folder, tmp_path):
    (tmp_path / "one.py").write_text(FILES["shapes.py"])
    assert iskrylov.run_study({"trials": 1, "problems": ["one.py:tall"], "solvers": ["lsqr"]}, "out")["m"] == 30
    (tmp_path / "one.py").write_text("open('ran', 'w')")
    assert cli("report out --export paper").status == 0 and not (tmp_path / "ran").exists()


def test_solve_and_check_take_a_file(cli, folder, monkeypatch):
    monkeypatch.chdir(folder)
    np.save("A.npy", np.array([[2.0, 1], [1, 3]]))
    sketches = ["mine.py:Turns --block-size 1", "mine.py:turns", "greedy.py:farthest"]
    for how in ("--method mine.py:direct", *(f"--method is-krylov --sketch {sketch}" for sketch in sketches)):
        assert json.loads(cli(f"solve A.npy --json {how}").out)["converged"]
    for name in ("mine.py:direct", "mine.py:Turns", "mine.py:turns", "greedy.py:farthest"):
        checked = cli(f"check {name}")
        assert checked.status == 0 and checked.out.count("ok  ") >= 3, checked.out


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("x = 1\ny = (\n", "bad.py:f", "bad.py, line 2: SyntaxError"),
        (
            "\n\nimport no_such_thing",
            "bad.py:f",
            "bad.py, line 3: ModuleNotFoundError: No module named 'no_such_thing'",
        ),
        ("import json\njson.loads('{')", "bad.py:f", "bad.py, line 2: JSONDecodeError"),
        ("import sys\nsys.exit(0)", "bad.py:f", "bad.py, line 2: SystemExit"),
        ("import worse", "bad.py:f", "worse.py, line 1: ZeroDivisionError"),
        ("def solver(task): ...", "bad.py:solvr", "did you mean 'solver'"),
        ("f = 3", "bad.py:f", "not a function or a class"),
        ("", "bad.py", "bad.py:NAME"),
        ("", "absent.py:f", "absent.py: No such file"),
    ],
)
def test_a_file_that_fails_gives_its_own_error_and_exit_2(cli, tmp_path, text, name, message):
    (tmp_path / "bad.py").write_text(text)
    (tmp_path / "worse.py").write_text("1 / 0")
    (tmp_path / "A.csv").write_text("2,1\n1,3\n")
    (tmp_path / "a.toml").write_text(f'problems = ["synthetic"]\nsolvers = ["{name}"]')
    (tmp_path / "b.toml").write_text(f'problems = ["synthetic"]\nsolvers = [{{name = "is-krylov", sketch = "{name}"}}]')
    lines = ["run a.toml", "run b.toml", f"check {name}", f"solve A.csv --method {name}"]
    for line in (*lines, f"solve A.csv --method is-krylov --sketch {name}"):
        run = cli(line)
        assert run.status == 2 and message in run.err and run.err.count("\n") == 1, line


@pytest.mark.needs_data
def test_the_readmes_greedy_rule_beats_rk_and_gains_from_the_window():
    results = iskrylov.run_study(ROOT / "examples/greedy/study.toml", trials=1)
    plain, windowed, rk, _ = results["iterations"].values[:, :, 0].T
    assert (results["status"] == "converged").all() and (windowed < plain).all() and (plain < rk).all()
    for name in ("greedy.py", "study.toml"):
        assert (ROOT / "examples/greedy" / name).read_text("utf-8") in (ROOT / "README.md").read_text("utf-8")
