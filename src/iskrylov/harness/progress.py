"""Telling the user how a study is going."""

from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_COMPILING = "Compiling the kernels for this kind of matrix. That is off the clock, and they are kept for next time."


class ProgressBar:
    """A bar on standard error, if that is a terminal."""

    def __init__(self, total: int) -> None:
        self.total = total
        console = Console(stderr=True)
        columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        self._bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
        self._task = self._bar.add_task("starting", total=total)
        self._told = False

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def advance(self, label: str) -> None:
        """Count one finished trial."""
        self._bar.update(self._task, advance=1, description=label)

    def compiling(self) -> None:
        """Explain the wait, once. This is said even off a terminal, where a silent wait would look like a hang."""
        if not self._told:
            self._told = True
            self._bar.console.print(_COMPILING, highlight=False, soft_wrap=True)
