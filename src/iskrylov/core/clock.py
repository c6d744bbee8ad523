"""The clock of a run."""

import math
from time import perf_counter, process_time


def now() -> float:
    """The wall clock, in seconds."""
    return perf_counter()


class Stopwatch:
    """It adds up the seconds that pass inside its `with` blocks."""

    cpu_seconds = math.nan

    def __init__(self, seconds: float = 0.0) -> None:
        self.seconds = seconds

    def __enter__(self) -> None:
        self._began = perf_counter()

    def __exit__(self, *exception: object) -> None:
        self.seconds += perf_counter() - self._began


class ProcessorStopwatch(Stopwatch):
    """It adds up the processor's time too. Reading that clock is slow, so the reading is left out of both sums."""

    def __init__(self, seconds: float = 0.0) -> None:
        super().__init__(seconds)
        self.cpu_seconds = seconds

    def __enter__(self) -> None:
        asked = perf_counter()
        self._cpu_began = process_time()
        self._began = perf_counter()
        self._reading_seconds = self._began - asked

    def __exit__(self, *exception: object) -> None:
        self.seconds += perf_counter() - self._began
        self.cpu_seconds += max(0.0, process_time() - self._cpu_began - self._reading_seconds)
