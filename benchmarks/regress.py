"""Compare asv's cases on two versions of the package, and fail on a real loss.

    python -m benchmarks.regress [BASE [NEW]] [--cases WORD]

Each version is a commit or a folder. BASE is by default the last release, and NEW the working tree. The two run in
processes of their own and take turns, so that noise falls on both. A process can also be lucky for its whole life, in
how its memory is laid out, so a case counts as slower only if it is so again in each of several new processes.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

ROOT = Path(__file__).parent.parent
LAST_RELEASE = "07a5d5c"
LIMITS = {"seconds": 1.12, "bytes": 1.12, "iterations": 1.0}
"""The largest ratio, new over base, that one case may have."""
MEAN_LIMIT = 1.04
"""The same for the geometric mean of all the times."""
ATTEMPTS, LEAST_TURNS, SECONDS_PER_CASE = 4, 7, 0.7

Ratios = dict[str, tuple[str, float]]
"""For each case, its unit and its ratio."""


def installed(version: str) -> Path:
    """A folder to import this version from. That of a commit is kept, with its compiled kernels."""
    if (Path(version) / "pyproject.toml").exists():
        return Path(version).resolve() / "src"
    git = ["git", "-C", str(ROOT)]
    found = subprocess.run([*git, "rev-parse", "--verify", "-q", f"{version}^{{commit}}"], capture_output=True)
    if found.returncode:
        sys.exit(f"{version} is neither a commit nor a folder with a pyproject.toml")
    commit = found.stdout.decode().strip()
    target = ROOT / ".nox" / "regress" / commit[:12]
    if not target.exists():
        with tempfile.TemporaryDirectory() as scratch:
            archive = Path(scratch, "source.tar.gz")
            subprocess.run([*git, "archive", "--prefix=source/", "-o", archive, commit], check=True)
            alone = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--no-compile"]
            subprocess.run([sys.executable, "-m", "pip", "install", *alone, "--target", target, archive], check=True)
    return target


class Side:
    """A process that runs the working tree's cases on one version."""

    def __init__(self, folder: Path) -> None:
        pins = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "PYTHONPATH": str(folder)}
        line, pipe = [sys.executable, "-m", "benchmarks.regress_worker"], subprocess.PIPE
        self._process = subprocess.Popen(line, stdin=pipe, stdout=pipe, text=True, cwd=ROOT, env=os.environ | pins)

    def ask(self, request: str, *arguments: str) -> Any:
        print(json.dumps([request, *arguments]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline() or sys.exit("a benchmark failed"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.kill()
        self._process.wait()


def ratio_in_turns(base: Callable[[], float], new: Callable[[], float]) -> float:
    """The median ratio of neighbouring times, with each side going first in turn."""
    ratios, began = [], time.perf_counter()
    while len(ratios) < LEAST_TURNS or time.perf_counter() - began < SECONDS_PER_CASE:
        before, after = (base(), new()) if len(ratios) % 2 else (new(), base())[::-1]
        ratios.append(after / before)
    return statistics.median(ratios)


def measure(folders: list[Path], word: str, only: Iterable[str] | None) -> Ratios:
    """In a new pair of processes. A case that either version cannot run is left out."""
    ratios = {}
    with ExitStack() as stack:
        base, new = (stack.enter_context(Side(folder)) for folder in folders)
        for case, unit in new.ask("units").items():
            if word in case and (only is None or case in only) and base.ask("set up", case) and new.ask("set up", case):
                if unit == "seconds":
                    ratios[case] = unit, ratio_in_turns(lambda: base.ask("run"), lambda: new.ask("run"))
                else:
                    ratios[case] = unit, new.ask("run") / base.ask("run")
    return ratios


def confirmed(measure: Callable[[Iterable[str] | None], Ratios]) -> Ratios:
    """Measure every case, and then again those over their limit. A loss that does not come back was noise."""
    ratios = measure(None)
    for _ in range(ATTEMPTS - 1):
        over = [case for case, (unit, ratio) in ratios.items() if ratio > LIMITS[unit]]
        if over:
            ratios |= {case: min(again, ratios[case]) for case, again in measure(over).items()}
    return ratios


def mean_time(ratios: Ratios) -> float:
    return statistics.geometric_mean([ratio for unit, ratio in ratios.values() if unit == "seconds"] or [1.0])


def losses(ratios: Ratios) -> list[str]:
    found = [f"{case}: {ratio:.2f}× the {unit}" for case, (unit, ratio) in ratios.items() if ratio > LIMITS[unit]]
    return found + [f"the geometric mean: {mean_time(ratios):.2f}× the seconds"] * (mean_time(ratios) > MEAN_LIMIT)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("base", nargs="?", default=LAST_RELEASE)
    parser.add_argument("new", nargs="?", default=str(ROOT))
    parser.add_argument("--cases", default="", help="only the cases with this in their name")
    given = parser.parse_args()
    folders = [installed(given.base), installed(given.new)]
    ratios = confirmed(lambda only: measure(folders, given.cases, only))
    if not ratios:
        sys.exit("there is no such case that both versions can run")
    for case, (unit, ratio) in ratios.items():
        print(f"{ratio:6.2f}  {unit:11}{case}")
    print(f"{mean_time(ratios):6.2f}  the geometric mean of the times, new over base")
    if found := losses(ratios):
        sys.exit("\n  ".join([f"Worse than {given.base}:", *found]))


if __name__ == "__main__":
    main()
