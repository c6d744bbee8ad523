"""A child process for trials, so that a crash or a hang costs one trial and BLAS threads can be pinned.

Messages are pickles, on two pipes of their own that nothing can print to. Both ends are ours.
"""

import math
import os
import pickle
import queue
import secrets
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import psutil

from iskrylov.harness.isolation import environment_for_trials
from iskrylov.harness.processes import end_descendants, exit_with_descendants, inherited, inheriting, marked

# Looking at each iterate slows a run, so a search has this multiple of the time limit, and this many seconds more.
_SEARCH_ALLOWANCE = 5
_SEARCH_SECONDS = 60

_CHILD = "import sys; sys.path[:] = sys.argv[3:]; from iskrylov.harness.worker import serve; serve(*sys.argv[1:3])"


class Worker:
    """The parent's end. The child starts on first use, and again after it has died."""

    def __init__(self, threads: int, on_compile: Callable[[], None] = lambda: None) -> None:
        self._threads = threads
        self._on_compile = on_compile
        self._child: _Child | None = None
        self._closed = False
        self._lock = threading.Lock()
        self._scratch = tempfile.TemporaryDirectory(prefix="iskrylov-", ignore_cleanup_errors=True)
        """For the child's temporary files, since it is ended without a chance to remove them."""

    def call(self, request: bytes, time_limit: float) -> dict[str, Any]:
        """Send a pickled request and return its record, or a record of the crash or the time-out."""
        with self._lock:
            if self._closed:
                raise RuntimeError("this worker is closed")
            if self._child is None or self._child.process.poll() is not None:
                self._child = _Child(self._threads, self._scratch.name)
            child = self._child
        try:
            _send(child.requests, request)
        except (OSError, ValueError):
            return child.crashed()
        return self._await_record(child, time_limit)

    def _await_record(self, child: "_Child", time_limit: float) -> dict[str, Any]:
        """Each run of a trial has the time limit to itself. `Bench` describes the messages."""
        allowed = {"timed": time_limit, "search": _SEARCH_ALLOWANCE * time_limit + _SEARCH_SECONDS, "stop": math.inf}
        seconds_for_this_run = math.inf
        deadline = math.inf
        is_spoilt = False
        while True:
            wait = None if deadline == math.inf else max(0, deadline - time.monotonic())
            try:
                message = child.replies.get(timeout=wait)
            except queue.Empty:
                child.end()
                return {"status": "timeout", "message": f"passed the time limit of {time_limit:g} s"}
            if message is None:
                return child.crashed()
            if isinstance(message, dict):
                if is_spoilt:
                    child.end()
                return message
            if message == "compiling":
                self._on_compile()
            elif message == "spoilt":
                is_spoilt = True
            elif message == "hold":
                deadline = math.inf
            else:
                seconds_for_this_run = allowed.get(message, seconds_for_this_run)
                deadline = time.monotonic() + seconds_for_this_run

    def close(self) -> None:
        """End the child, for good."""
        with self._lock:
            self._closed = True
        if self._child:
            self._child.end()
        self._scratch.cleanup()


class _Child:
    """One process. However it ends, whatever it has started ends with it."""

    def __init__(self, threads: int, scratch: str) -> None:
        self._mark = secrets.token_hex(16)
        environment = environment_for_trials(os.environ, threads) | {"TMPDIR": scratch}
        inbox, requests = os.pipe()
        replies, outbox = os.pipe()
        names, settings = inheriting([inbox, outbox])
        command = [sys.executable, "-c", _CHILD, *names, *sys.path]
        self.process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=2, env=marked(environment, self._mark), **settings
        )
        os.close(inbox)
        os.close(outbox)
        self.requests = os.fdopen(requests, "wb")
        self.replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        arguments = os.fdopen(replies, "rb"), self.replies.put, lambda: self.replies.put(None)
        threading.Thread(target=_listen, args=arguments, daemon=True).start()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def end(self) -> None:
        if self.process.poll() is None:
            with suppress(psutil.Error):  # So that it starts no more, and its children stay its own meanwhile.
                psutil.Process(self.process.pid).suspend()
            end_descendants(self.process.pid, self._mark)
            self.process.kill()
        self._watcher.join()

    def crashed(self) -> dict[str, Any]:
        try:
            code = self.process.wait(5)
        except subprocess.TimeoutExpired:
            code = -signal.SIGTERM
        self.end()
        how = f"was ended by signal {-code}" if code < 0 else f"exited with status {code}"
        return {"status": "crashed", "message": f"the process {how}"}

    def _watch(self) -> None:
        self.process.wait()
        end_descendants(self.process.pid, self._mark)
        with suppress(OSError):
            self.requests.close()


def serve(inbox_name: str, outbox_name: str) -> None:
    """The child's end. It exits as soon as the parent's pipe closes, however the parent ended."""
    inbox = os.fdopen(inherited(inbox_name), "rb")
    outbox = os.fdopen(inherited(outbox_name), "wb")
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox, requests.put, exit_with_descendants), daemon=True).start()

    from iskrylov.harness.trial import Bench
    from iskrylov.kernels import notice

    notice.SECONDS_BEFORE_NOTICE = threading.TIMEOUT_MAX  # The parent says so itself.
    bench = Bench(lambda news: _send(outbox, news), Path(os.environ["TMPDIR"]))
    while True:
        payload = requests.get()
        try:
            record = bench.serve(pickle.loads(payload))
        except Exception as error:
            record = {"status": "error", "message": f"the worker could not load the request: {error!r}"}
        with suppress(Exception):
            sys.stdout.flush()
        _send(outbox, record)


def _send(stream: IO[bytes], message: Any) -> None:
    pickle.dump(message, stream)
    stream.flush()


def _listen(stream: IO[bytes], deliver: Callable[[Any], None], at_end: Callable[[], None]) -> None:
    try:
        while True:
            deliver(pickle.load(stream))
    except (EOFError, OSError, pickle.UnpicklingError):
        stream.close()
        at_end()
