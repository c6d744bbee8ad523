"""Telling someone at a terminal, once, why a first call is slow."""

import sys
import threading
from time import perf_counter
from typing import Any

SECONDS_BEFORE_NOTICE = 1.5
"""Of compiling, in all."""
_MESSAGE = "iskrylov: compiling its kernels for this kind of matrix. They are cached for next time."


def is_cached_kernel(compilation: Any) -> bool:
    """Whether numba's event is for one of our own kernels, which go to disk, and not for a rule or a plugin's code."""
    dispatcher = compilation.data["dispatcher"]
    module = getattr(dispatcher.py_func, "__module__", None) or ""
    return module.startswith("iskrylov.") and bool(dispatcher.targetoptions.get("nogil"))


def listen() -> None:
    """Have numba report each compilation."""
    from numba.core import event

    class Listener(event.Listener):
        """Compilations nest, and only the outermost is timed."""

        depth = 0
        seconds_left = SECONDS_BEFORE_NOTICE
        has_told = False

        def on_start(self, compilation: Any) -> None:
            if self.depth:
                self.depth += 1
                return
            is_at_a_terminal = sys.stderr and sys.stderr.isatty()
            if is_at_a_terminal and not self.has_told and is_cached_kernel(compilation):
                self.depth = 1
                self.began = perf_counter()
                self.timer = threading.Timer(max(0.0, self.seconds_left), self.tell)
                self.timer.start()

        def on_end(self, compilation: Any) -> None:
            if not self.depth:
                return
            self.depth -= 1
            if not self.depth:
                self.timer.cancel()
                self.seconds_left -= perf_counter() - self.began

        def tell(self) -> None:
            self.has_told = True
            print(_MESSAGE, file=sys.stderr, flush=True)

    event.register("numba:compile", Listener())
