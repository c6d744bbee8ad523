"""The cache of compiled kernels, the notice of a compilation, and running with none."""

import gc
import sys
from types import SimpleNamespace

import numba
import pytest

import iskrylov
from iskrylov import toolkit
from iskrylov.kernels import notice, sampling
from tests.support import python

KERNELS = """
import numpy as np
from iskrylov.kernels import sampling
print(sampling.largest_block(np.arange(3), 2), sampling.largest_block(np.arange(3, dtype="i4"), 2))"""


@pytest.mark.full
def test_a_damaged_or_unwritable_cache_costs_only_a_compilation(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    python(KERNELS, **cache)
    (index,) = tmp_path.rglob("*.nbi")
    for damaged in (index, *tmp_path.rglob("*.1.nbc")):
        damaged.write_bytes(b"")
        run = python(KERNELS, **cache)
        assert (run.stdout, run.stderr) == ("1 1\n", "") and damaged.stat().st_size, "and it is mended"
    index.unlink()
    index.mkdir()
    run = python(KERNELS, **cache)
    assert run.stdout == "1 1\n" and run.stderr.count("NUMBA_CACHE_DIR") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a limit on the size of files")
@pytest.mark.full
def test_an_index_that_was_written_without_its_data_never_names_old_code(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    program = "import numpy as np; from iskrylov.kernels import sampling\n"
    program += "print(sampling.largest_block(np.array([0, 2, 9], {}), 9))"
    full_disk = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (4000, 4000));"
    python(program.format("'i8'"), **cache)
    (index,), (data,) = tmp_path.rglob("*.nbi"), tmp_path.rglob("*.nbc")
    index.unlink()
    old = data.read_bytes()
    assert python(full_disk + program.format("'i2'"), **cache).stdout == "7\n"
    assert index.exists() and data.read_bytes() == old, "the fault is reached"
    assert python(program.format("'i2'"), **cache).stdout == "7\n" and data.read_bytes() != old


def test_with_no_cache_folder_it_says_why_once():
    nowhere = "import numba.core.caching as c; c.CacheImpl._locator_classes = []"
    run = python(f"{nowhere}{KERNELS}\nsampling.shuffle(np.arange(3), 2, np.zeros(2, 'u8'))")
    assert run.stdout == "1 1\n" and run.stderr.count("no folder that it may write to") == 1


def test_if_numba_renames_what_the_guard_uses_nothing_is_cached(tmp_path):
    rename = """
from numba.core import caching
original = caching.FunctionCache.__init__
def renaming(self, function):
    original(self, function)
    self._files = self.__dict__.pop("_cache_file")
caching.FunctionCache.__init__ = renaming"""
    run = python(rename + KERNELS, NUMBA_CACHE_DIR=str(tmp_path))
    assert run.stdout == "1 1\n"
    assert run.stderr.count("stale") == 1
    assert not list(tmp_path.rglob("*.nbc"))


def test_if_numba_loads_code_behind_the_guards_back_it_is_not_run(tmp_path):
    bypass = """
from numba.core import caching
caching.FunctionCache.load_overload = lambda self, signature, context: "stale code"
"""
    assert python(bypass + KERNELS, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "1 1\n"


@pytest.mark.full
def test_a_kernel_gives_the_same_bits_when_it_is_new_and_when_it_comes_from_the_cache(tmp_path):
    program = """
import iskrylov
from tests.support import system
A, b, _ = system(200, 50, dtype="complex128")
print(iskrylov.solve(A, b, method="lsqr-compiled").x.tolist())"""
    new = python(program, NUMBA_CACHE_DIR=str(tmp_path))
    cached = python(program, NUMBA_CACHE_DIR=str(tmp_path))
    assert new.stdout == cached.stdout


def test_only_a_kernel_that_will_be_cached_is_announced():
    def compilation_of(dispatcher):
        return SimpleNamespace(data={"dispatcher": dispatcher})

    assert notice.is_cached_kernel(compilation_of(sampling.largest_block.compiled))
    assert not notice.is_cached_kernel(compilation_of(numba.njit(lambda: 0, nogil=True)))


@pytest.mark.full
def test_a_study_of_a_rule_says_nothing_of_compiling_once_the_kernels_are_cached(capfd):
    @iskrylov.row_rule
    def at_random(state):
        return state.random_row()

    solver = {"name": "is-krylov", "sketch": at_random}
    study = {"trials": 1, "problems": [{"name": "synthetic", "m": 60, "n": 20}], "solvers": [solver]}
    iskrylov.run_study(study)
    capfd.readouterr()
    assert iskrylov.run_study(study)["status"].item() == "converged"
    assert "Compiling" not in capfd.readouterr().err


def test_the_garbage_collector_is_left_as_it_was_even_if_a_kernel_fails_to_compile():
    states = []

    def broken(x):
        return x.no_such_attribute

    broken.__module__ = "iskrylov.made_up"
    for switch in gc.disable, gc.enable:
        switch()
        with pytest.raises(Exception, match="no_such_attribute"):
            toolkit.kernel(broken)(1.0)
        states.append(gc.isenabled())
    assert states == [False, True]


def test_with_the_jit_disabled_every_method_runs_and_a_rule_can_be_debugged():
    program = """
import sys
import numpy as np, scipy.sparse, iskrylov
from tests.support import EVERY_WAY, laplacian, system

frames = []

@iskrylov.row_rule(residual=True)
def farthest(state):
    frames.append(sys._getframe())  # No compiled code could do this.
    return np.argmax(np.abs(state.residual) / state.row_norms)

A, b, _ = system(24, 8)
for how in [*EVERY_WAY, {"method": "is-krylov", "sketch": farthest}]:
    for storage in (np.array, scipy.sparse.csr_array):
        assert iskrylov.solve(storage(A), b, rtol=1e-4, rng=0, **how).converged, how
assert iskrylov.solve(A, b, objective="sparse", method="is-krylov", rng=0).converged
assert iskrylov.solve(A.T @ A, A.T @ b, objective="positive-definite", method="is-krylov", rng=0).converged
for method in "amg-cg", "cholesky":
    assert iskrylov.solve(laplacian(36), np.ones(36**2), objective="positive-definite", method=method).converged
assert frames"""
    assert python(program, NUMBA_DISABLE_JIT="1").stderr == ""
