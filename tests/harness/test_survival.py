"""Real processes, really interrupted."""

import resource
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

import iskrylov
from tests.harness.studies import assert_same_but_for_times, dask_cluster, journal_lines, study_text, wait_until
from tests.support import COMMAND, command

TRIALS = 40
LINES = 4 * TRIALS + 1


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "long.toml"
    path.write_text(study_text(TRIALS))
    return path


@pytest.fixture(scope="module")
def unbroken(path):
    return iskrylov.run_study(path)


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)], ids=["ctrl-c", "kill"])
def test_a_study_goes_on_after_a_signal(path, unbroken, tmp_path, ending, status):
    def hear_ctrl_c():  # A shell starts background jobs deaf to it.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen([*COMMAND, "run", path, "--out", tmp_path], preexec_fn=hear_ctrl_c) as process:
        wait_until(lambda: journal_lines(tmp_path) > 5, process)
        process.send_signal(ending)
    assert process.returncode == status
    assert_same_but_for_times(iskrylov.run_study(path, tmp_path), unbroken)
    assert journal_lines(tmp_path) == LINES, "nothing was run twice"


@pytest.mark.full
def test_a_study_goes_on_after_a_full_disk(path, unbroken, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    stopped = command("run", path, "--out", tmp_path, preexec_fn=limit_files)
    assert stopped.returncode == 2 and "Finished trials are kept" in stopped.stderr
    assert "Traceback" not in stopped.stderr and 1 < journal_lines(tmp_path) < LINES
    assert_same_but_for_times(iskrylov.run_study(path, tmp_path), unbroken)
    assert journal_lines(tmp_path) == LINES + 1, "only the torn line was lost"


def test_a_cluster_that_loses_a_worker_gives_the_same_results(path, unbroken, tmp_path):
    out = tmp_path / "out"
    with dask_cluster(tmp_path, 2) as (address, workers), ThreadPoolExecutor(1) as pool:
        running = pool.submit(iskrylov.run_study, path, out, scheduler=address)
        wait_until(lambda: journal_lines(out) > 20 or running.done())
        workers[0].kill()
        assert journal_lines(out) < LINES, "the worker must die midway"
        assert_same_but_for_times(running.result(), unbroken)
