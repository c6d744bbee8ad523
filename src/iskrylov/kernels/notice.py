"""Telling someone at a terminal, once, why a first call is slow."""

import sys
import threading
from time import perf_counter
from typing import Any

PATIENCE = 1.5
"""Seconds of compiling, in all, before anything is said."""
_MESSAGE = "iskrylov: compiling its kernels for this kind of matrix. They are cached for next time."


def listen() -> None:
    """Have numba report each compilation."""
    from numba.core import event

    class Listener(event.Listener):
        depth, left, said = 0, PATIENCE, False

        def on_start(self, happening: Any) -> None:
            ours = getattr(happening.data["dispatcher"].py_func, "__module__", None) or ""
            if self.depth or (ours.startswith("iskrylov.") and not self.said and sys.stderr and sys.stderr.isatty()):
                if not self.depth:
                    self.began, self.timer = perf_counter(), threading.Timer(max(0.0, self.left), self.say)
                    self.timer.start()
                self.depth += 1

        def on_end(self, happening: Any) -> None:
            if self.depth:
                self.depth -= 1
                if not self.depth:
                    self.timer.cancel()
                    self.left -= perf_counter() - self.began

        def say(self) -> None:
            self.said = True
            print(_MESSAGE, file=sys.stderr, flush=True)

    event.register("numba:compile", Listener())
