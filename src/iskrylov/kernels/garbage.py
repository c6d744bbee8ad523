"""Pausing the garbage collector while a kernel is compiled. Its searches would take a tenth of the time."""

import gc
from typing import Any

from iskrylov.kernels.notice import is_cached_kernel


def listen() -> None:
    """Have numba report each compilation. It holds a lock meanwhile, so they nest and never overlap."""
    from numba.core import event

    class Listener(event.Listener):
        paused_for = None

        def on_start(self, compilation: Any) -> None:
            if gc.isenabled() and is_cached_kernel(compilation):
                self.paused_for = compilation.data["dispatcher"]
                gc.disable()

        def on_end(self, compilation: Any) -> None:
            if compilation.data["dispatcher"] is self.paused_for:
                self.paused_for = None
                gc.enable()

    event.register("numba:compile", Listener())
