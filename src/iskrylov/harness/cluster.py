"""Running trials on a dask.distributed cluster.

Each Dask thread keeps a `Worker` of its own, so crashes, time limits and BLAS threads are handled as they are locally.
"""

import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from iskrylov.harness.worker import Worker

_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 30
_workers: dict[str, dict[Worker, bool]] = {}
"""For each study that is running, its workers in this process, and whether each is idle."""
_lock = threading.Lock()


class RemoteWorker:
    """One thread of the cluster. If its machine goes, Dask sends the request to another."""

    def __init__(self, client: Any, address: str, threads: int, study: str) -> None:
        self._client = client
        self._address = address
        self._threads = threads
        self._study = study

    def call(self, request: bytes, time_limit: float) -> dict[str, Any]:
        """As `Worker.call`."""
        from distributed import KilledWorker

        placement = {"workers": [self._address], "allow_other_workers": True, "pure": False}
        try:
            return self._client.submit(_call, request, time_limit, self._threads, self._study, **placement).result()
        except KilledWorker:
            return {"status": "crashed", "message": "every Dask worker that took this trial died"}


@contextmanager
def remote_workers(scheduler: str, threads: int) -> Iterator[list[RemoteWorker]]:
    """One for each thread that the cluster has now."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("running on a cluster needs dask.distributed: install the `cluster` extra") from error
    try:
        client = Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {scheduler}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError as error:
            raise ValueError(
                f"the scheduler at {scheduler} has had no workers for {_SECONDS_FOR_A_WORKER} s"
            ) from error
        study = uuid.uuid4().hex
        addresses = [address for address, count in client.nthreads().items() for _ in range(count)]
        try:
            yield [RemoteWorker(client, address, threads, study) for address in addresses]
        finally:
            with suppress(OSError):
                client.run(_close, study, on_error="ignore")


def _call(request: bytes, time_limit: float, threads: int, study: str) -> dict[str, Any]:
    with _lock:
        mine = _workers.setdefault(study, {})
        worker = next((one for one, idle in mine.items() if idle), None) or Worker(threads)
        mine[worker] = False
    try:
        return worker.call(request, time_limit)
    finally:
        mine[worker] = True


def _close(study: str) -> None:
    """The busy ones too, as after Ctrl-C."""
    with _lock:
        ended = list(_workers.pop(study, {}))
    for worker in ended:
        worker.close()
