import os
import subprocess
import sys

import numpy as np
import pytest

import iskrylov
from tests.support import command


@pytest.fixture
def broken(tmp_path):
    """The environment of a process that finds a faulty distribution installed."""
    info = tmp_path / "shaky-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: shaky\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[iskrylov.solvers]\nwobble = shaky:solver\nlsqr = shaky:solver\ngrk = shaky:solver\n"
    )
    (tmp_path / "shaky.py").write_text("raise RuntimeError('no licence server')")
    return {**os.environ, "PYTHONPATH": str(tmp_path)}


def test_a_broken_plugin_is_named_and_the_rest_keep_working(broken):
    listed = command("list", "solvers", env=broken)
    assert listed.returncode == 0 and "is-krylov" in listed.stdout and "SciPy's LSQR" in listed.stdout
    assert "warning: the solver 'wobble' from shaky 1.0 failed to load: RuntimeError: no licence" in listed.stderr
    assert "'lsqr' from shaky 1.0 is ignored" in listed.stderr
    assert "the solver 'grk' from shaky" in listed.stderr, (
        "a name that was free in the first release stays the plugin's"
    )


def test_solving_loads_neither_the_harness_nor_other_plugins(broken):
    program = "import sys, iskrylov; iskrylov.solve([[2.0]], [1.0]); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", program], env=broken, capture_output=True, text=True, check=True)
    assert {"xarray", "matplotlib", "sklearn", "dask", "pandas", "shaky"}.isdisjoint(run.stdout.split())
    assert "wobble" not in run.stderr


def test_a_function_can_be_registered_or_passed(register):
    def direct(task, *, cutoff=1e-12):
        return np.linalg.pinv(task.A, cutoff) @ task.b

    register("solver", "mine", direct)
    for method in ("mine", direct):
        result = iskrylov.solve([[2.0]], [1.0], method=method, cutoff=1e-9)
        assert result.x.tolist() == [0.5] and result.options == {"cutoff": 1e-9}


def test_an_installed_name_cannot_be_taken(register):
    with pytest.raises(ValueError, match="belongs to iskrylov"):
        register("solver", "lsqr", print)


def test_every_public_name_resolves():
    assert [getattr(iskrylov, name).__name__ for name in iskrylov.__all__] == iskrylov.__all__


def test_a_small_system_is_solved_without_numba():
    program = """
import sys, numpy as np, scipy.sparse, iskrylov
rng = np.random.default_rng(0)
for A in (np.vander(np.arange(9.0), 7), np.ones((3, 5), complex), rng.random((150, 150)), rng.random((2000, 40), "f")):
    for form in (np.array, scipy.sparse.csr_array) if A.shape[0] < 100 else (np.array,):
        solved, fitted = iskrylov.solve(form(A), A.sum(axis=1)), iskrylov.lstsq(form(A), rng.random(len(A)))
        assert solved.converged and fitted.converged and solved.error_estimate < 0.01
assert iskrylov.solve([[1], [1]], [1, 2]).status == "inconsistent" and "numba" not in sys.modules"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_compilation_is_announced_once_and_only_at_a_terminal(terminal, tmp_path):
    program = f"""
import sys, numpy as np
from iskrylov.kernels import notice, sampling
notice.SECONDS_BEFORE_NOTICE, sys.stderr.isatty = 0, lambda: {terminal}
sampling.largest_block(np.arange(3), 2), sampling.largest_block(np.arange(3, dtype="i4"), 2)"""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True, check=True)
    assert run.stderr.count("compiling") == terminal
