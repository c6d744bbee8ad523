"""A child process for trials, so that a crash or a hang costs one trial and BLAS threads can be pinned.

Messages are pickles on the child's standard input and output; both ends are ours.
"""

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from typing import IO, Any

_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "ISKRYLOV")
_CHILD = "import sys; sys.path[:] = sys.argv[1:]; from iskrylov.harness.worker import serve; serve()"


class Worker:
    """The parent's end. The child starts on first use, and again after it has died."""

    def __init__(self, threads: int, on_compile: Callable[[], None] = lambda: None) -> None:
        self._threads, self._on_compile = threads, on_compile
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._scratch = tempfile.TemporaryDirectory(prefix="iskrylov-", ignore_cleanup_errors=True)
        """For the child's temporary files, since it is ended without a chance to remove them."""

    def call(self, request: bytes, time_limit: float) -> dict[str, Any]:
        """Send a pickled request and return its record, or a record of the crash or the time-out."""
        process = self._process if self._process and self._process.poll() is None else self._start()
        assert process.stdin is not None
        try:
            _send(process.stdin, request)
        except OSError:
            return self._crashed(process)
        deadline, timed = math.inf, False
        while True:
            try:
                message = self._replies.get(
                    timeout=None if deadline == math.inf else max(0, deadline - time.monotonic())
                )
            except queue.Empty:
                self._kill(process)
                return {"status": "timeout", "message": f"passed the time limit of {time_limit:g} s"}
            if message is None:
                return self._crashed(process)
            if isinstance(message, dict):
                return message
            if message == "compiling":
                self._on_compile()
                continue
            timed = message == "start" or (timed and message != "stop")
            deadline = time.monotonic() + time_limit if timed and message != "hold" else math.inf

    def close(self) -> None:
        """End the child, for good."""
        self._closed = True
        if self._process:
            self._kill(self._process)
        self._scratch.cleanup()

    def _start(self) -> "subprocess.Popen[bytes]":
        if self._closed:
            raise RuntimeError("this worker is closed")
        pins = {f"{name}_NUM_THREADS": str(self._threads) for name in _THREAD_VARIABLES}
        environment = {**os.environ, **pins, "VECLIB_MAXIMUM_THREADS": str(self._threads), "TMPDIR": self._scratch.name}
        # In a process group of its own, Ctrl-C reaches only the parent, which then decides.
        self._process = subprocess.Popen(
            [sys.executable, "-c", _CHILD, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        replies = self._replies
        arguments = self._process.stdout, replies.put, lambda: replies.put(None)
        threading.Thread(target=_listen, args=arguments, daemon=True).start()
        return self._process

    def _crashed(self, process: "subprocess.Popen[bytes]") -> dict[str, Any]:
        try:
            code = process.wait(5)
        except subprocess.TimeoutExpired:
            code = -signal.SIGTERM
        self._kill(process)
        how = f"was ended by signal {-code}" if code < 0 else f"exited with status {code}"
        return {"status": "crashed", "message": f"the process {how}"}

    @staticmethod
    def _kill(process: "subprocess.Popen[bytes]") -> None:
        process.kill()
        process.wait()
        try:
            process.stdin.close()  # type: ignore[union-attr]
        except OSError:
            return


def serve() -> None:
    """The child's end. It exits as soon as the parent's pipe closes, however the parent ended."""
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # A plugin may print.
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox, requests.put, lambda: os._exit(0)), daemon=True).start()

    from iskrylov.harness.trial import Bench
    from iskrylov.kernels import notice

    notice.PATIENCE = threading.TIMEOUT_MAX  # The parent says so itself.
    bench = Bench(lambda news: _send(outbox, news))
    while True:
        payload = requests.get()
        try:
            record = bench.serve(pickle.loads(payload))
        except Exception as error:
            record = {"status": "error", "message": f"the worker could not load the request: {error!r}"}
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
