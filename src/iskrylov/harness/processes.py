"""What the operating systems differ on: handing pipes to a child process, and ending all that it has started."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import psutil

_MARK = "ISKRYLOV_WORKER"
"""A variable that a worker's descendants inherit. It shows one that has left its parent and its process group."""
_MOST_SECONDS_TO_KILL = 5.0
_SECONDS_BETWEEN_LOOKS = 0.005


def inheriting(descriptors: list[int]) -> tuple[list[str], dict[str, Any]]:
    """The names by which a child is to know these descriptors, and the arguments of `Popen` that pass them on.

    The child gets a process group of its own, so that Ctrl-C reaches only the parent, which then decides.
    """
    if sys.platform != "win32":
        return list(map(str, descriptors)), {"pass_fds": descriptors, "start_new_session": True}
    import msvcrt

    handles = list(map(msvcrt.get_osfhandle, descriptors))
    for handle in handles:
        os.set_handle_inheritable(handle, True)
    startup = subprocess.STARTUPINFO(lpAttributeList={"handle_list": handles})
    return list(map(str, handles)), {"startupinfo": startup, "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


def inherited(name: str) -> int:
    """In the child, the descriptor of that name. It is not passed on further."""
    descriptor = int(name)
    if sys.platform == "win32":
        import msvcrt

        descriptor = msvcrt.open_osfhandle(descriptor, 0)
    os.set_inheritable(descriptor, False)
    return descriptor


def marked(environment: Mapping[str, str], mark: str) -> dict[str, str]:
    """For a worker. It keeps any marks of the workers above it, since a solver may run a study of its own."""
    return {**environment, _MARK: f"{environment.get(_MARK, '')} {mark}"}


def end_descendants(pid: int, mark: str) -> None:
    """Kill whatever the worker with this number and mark has started, but not the worker."""
    deadline = time.monotonic() + _MOST_SECONDS_TO_KILL
    while time.monotonic() < deadline:
        found = list(_descendants(pid, mark))
        if not found:
            return
        for process in found:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def exit_with_descendants() -> None:
    """For a worker whose parent has gone."""
    try:
        end_descendants(os.getpid(), os.environ[_MARK].split()[-1])
    finally:
        os._exit(0)


def _descendants(pid: int, mark: str) -> Iterator[psutil.Process]:
    family: set[psutil.Process] = set()
    with suppress(psutil.Error):
        family = set(psutil.Process(pid).children(recursive=True))
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.pid == pid or process.status() == psutil.STATUS_ZOMBIE:
                continue
            in_session = sys.platform != "win32" and os.getsid(process.pid) == pid
            if in_session or process in family or mark in process.environ().get(_MARK, ""):
                yield process
