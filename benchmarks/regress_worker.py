"""One side of `regress`: it answers requests, a line of JSON each, by running asv's cases."""

import inspect
import json
import pkgutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from importlib import import_module
from itertools import product
from typing import Any

import asv_benchmarks

_BURST = 0.01
"""A short case is repeated for this long in its turn, so that it does not pay for the other side's use of the cache."""


def cases() -> Iterator[tuple[str, tuple[type, str, tuple[Any, ...]]]]:
    """As asv finds them, less the peers: each one's name, with its class, its method and its parameters."""
    for found in pkgutil.iter_modules(asv_benchmarks.__path__):
        for name, suite in inspect.getmembers(import_module(f"asv_benchmarks.{found.name}"), inspect.isclass):
            if name.startswith("_") or not getattr(suite, "runs_iskrylov", True):
                continue
            methods = [one for one in dir(suite) if one.startswith(("time_", "timeraw_", "track_"))]
            for method, parameters in product(methods, product(*getattr(suite, "params", ()))):
                yield f"{name}.{method}({', '.join(map(str, parameters))})", (suite, method, parameters)


def least_seconds(call: Callable[[], Any]) -> float:
    times: list[float] = []
    while sum(times) < _BURST:
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def set_up(suite: type, method: str, parameters: tuple[Any, ...]) -> Callable[[], float] | None:
    """A function that measures the case once; or None if this version is too old for it."""
    instance = suite()
    try:
        instance.setup(*parameters)
    except NotImplementedError:
        return None
    run = getattr(instance, method)
    if method.startswith("timeraw_"):
        return lambda: least_seconds(lambda: subprocess.run([sys.executable, "-c", run(*parameters)], check=True))
    return lambda: run(*parameters) if method.startswith("track_") else least_seconds(lambda: run(*parameters))


def main() -> None:
    known, run = dict(cases()), None
    for request, *arguments in map(json.loads, sys.stdin):
        if request == "units":
            answer = {name: getattr(getattr(*case[:2]), "unit", "seconds") for name, case in known.items()}
        elif request == "set up":
            run = set_up(*known[arguments[0]])
            answer = run is not None
        else:
            answer = run()
        print(json.dumps(answer), flush=True)


main()
