"""`auto` against the best of the peers on large sparse systems, chosen with hindsight."""

import math
import multiprocessing
from collections.abc import Callable
from contextlib import suppress
from time import perf_counter

from threadpoolctl import threadpool_info

from asv_benchmarks.peers import PEERS, RTOL, Timed, call_of_auto, relative_residual, timed
from asv_benchmarks.sparse_corpus import SEEN, UNSEEN, Kind, System, systems
from benchmarks.common import geometric_mean

_GENERIC_KERNELS = "Prescott"
_RUNS = 3
_SLACK = 100
"""A factorization can miss the tolerance by its rounding alone, which is not held against a peer."""
_SECONDS_OFF_THE_CLOCK = 1.0
"""A peer is stopped after this long, plus twice the time of `auto`."""


def require_a_fair_blas() -> None:
    """cvxopt brings an old OpenBLAS. On a processor that it does not know, it runs generic kernels, and far slower."""
    kernels = {library["architecture"] for library in threadpool_info() if library["internal_api"] == "openblas"}
    if _GENERIC_KERNELS in kernels and len(kernels) > 1:
        raise SystemExit(
            "CHOLMOD's BLAS does not know this processor, so the comparison would be unfair. Set OPENBLAS_CORETYPE "
            "to SkylakeX if the processor has AVX-512, and otherwise to Haswell."
        )


def best_seconds(solver: Callable[[System], Timed], system: System, limit: float, rtol: float) -> float:
    """The best of a few runs. It is infinite if the first fails, misses `rtol`, or takes longer than the limit.

    They are made in a forked process, since a factorization can be stopped in no other way.
    """
    ours, theirs = multiprocessing.Pipe()

    def child() -> None:
        with suppress(ArithmeticError, ValueError):
            for _ in range(_RUNS):
                x, seconds = solver(system)
                if not relative_residual(system, x) <= rtol:
                    break
                theirs.send(seconds)
        theirs.send(None)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    best = math.inf
    while ours.poll(limit):
        seconds = ours.recv()
        if seconds is None:
            break
        best = min(best, seconds)
    process.kill()
    process.join()
    return best


def speed_on(system: System) -> float:
    """Print the row of the table, and return the time of the best peer over that of `auto`."""
    call = call_of_auto(system)
    call()  # This loads the kernels, so that the forked process need not.
    began = perf_counter()
    result = call()
    limit = _SECONDS_OFF_THE_CLOCK + 2 * (perf_counter() - began)
    ours = best_seconds(lambda _: timed(lambda: call().x), system, 10 * limit, RTOL)
    theirs = [best_seconds(peer, system, limit, _SLACK * RTOL) for peer in PEERS.values()]
    speed = min(theirs) / ours
    times = "".join(f"{seconds:12.3f}" if seconds < math.inf else f"{'–':>12}" for seconds in (ours, *theirs))
    print(f"  {system.label:24}{times}{speed:7.2f}×  {result.status}: {' → '.join(result.stages)}", flush=True)
    return speed


def compare(kinds: dict[str, Kind]) -> None:
    require_a_fair_blas()
    print(f"  {'seconds':24}" + "".join(f"{name:>12}" for name in ("auto", *PEERS)))
    speeds = [speed_on(system) for system in systems(kinds)]
    print(f"{geometric_mean(speeds):.2f}× the best peer in the geometric mean, and at worst {min(speeds):.2f}×")


def on_unseen() -> None:
    """auto against CHOLMOD, pyamg and Jacobi CG, on kinds of large sparse system that it was not tuned on."""
    compare(UNSEEN)


def on_seen() -> None:
    """The same, on those that it was tuned on."""
    compare(SEEN)
