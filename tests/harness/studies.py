"""Small studies, and solvers that leave a mark of each call."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray

PROBLEM = {"name": "synthetic", "m": 60, "n": 20}


def study(*solvers, **changes):
    return {"trials": 2, "stop": {"rse": 1e-12}, "problems": [PROBLEM], "solvers": list(solvers), **changes}


def study_text(trials):
    return f"""
        trials = {trials}
        stop = {{ rse = 1e-12 }}
        problems = [{{ name = "synthetic", m = [60, 90], n = 20 }}]
        solvers = [{{ name = ["rk", "is-krylov"] }}]
        """


def moody(task, *, mood):
    """It does what the file `mood` says."""
    match Path(mood).read_text():
        case "raise":
            raise ArithmeticError("not today")
        case "crash":
            os._exit(9)
        case "hang":
            time.sleep(600)
        case "lie":
            return np.ones(len(task.x0))
    return np.linalg.lstsq(task.A, task.b)[0]


def journal_lines(folder):
    path = folder / "journal.jsonl"
    return path.read_bytes().count(b"\n") if path.exists() else 0


def wait_until(condition, process=None):
    for _ in range(30_000):
        if condition():
            return
        assert process is None or process.poll() is None, "the process ended too soon"
        time.sleep(0.01)
    raise AssertionError("waited in vain")


def assert_same_but_for_times(first, second):
    xarray.testing.assert_equal(
        *(results.drop_vars(["seconds", "cpu_seconds", "trace_seconds"]) for results in (first, second))
    )


@contextmanager
def dask_cluster(folder, size):
    """A scheduler's address on loopback, and the processes of its workers."""
    from distributed import Client

    def start(program, *arguments):
        common = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        line = [sys.executable, "-m", f"distributed.cli.dask_{program}", "--scheduler-file", contact, *common]
        processes.append(subprocess.Popen([*line, *arguments], cwd=folder))

    contact, processes = folder / "scheduler.json", []
    try:
        start("scheduler", "--port", "0")
        for _ in range(size):
            start("worker", "--nthreads", "1", "--no-nanny")
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"), processes[0])
        address = json.loads(contact.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(size, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
