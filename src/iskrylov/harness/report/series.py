"""Finding the solvers, or the problems, that differ only in the value of one numeric option."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import xarray

from iskrylov.harness.report.statistics import labels
from iskrylov.harness.tuning import is_number

Key = tuple[str, ...]
"""An option, after the names of the tables that it is in."""


class Series(NamedTuple):
    """Indices along one dimension, in the order of their values."""

    members: list[int]
    values: list[float]


def entries(results: xarray.Dataset, kind: str) -> list[dict[Key, Any]]:
    """All that tells each "solver" or each "problem" from the others. Keys that start with "" are not options."""
    found = []
    for k, text in enumerate(labels(results, f"{kind}_options")):
        other: dict[str, Any] = {"name": labels(results, f"{kind}_name")[k]}
        if kind == "problem":
            options = {"system": json.loads(labels(results, "problem_system")[k]), **json.loads(text)}
        else:
            options = json.loads(text)
            other["goals"] = results["solver_goal"].values[:, k].tolist()
            other["tuned"] = sorted({key for one in results["tuned_options"].values[:, k] for key in json.loads(one)})
            other["run"] = labels(results, "run")[k] if "run" in results else ""
        found.append(dict(_flattened({**options, "": other})))
    return found


def groups(among: list[dict[Key, Any]], *varying: Key) -> list[list[int]]:
    """Those that have numbers for the `varying` options, and agree on all else."""
    found: dict[str, list[int]] = {}
    for index, entry in enumerate(among):
        if all(is_number(entry.get(key)) for key in varying):
            rest = sorted((key, float(v) if is_number(v) else v) for key, v in entry.items() if key not in varying)
            found.setdefault(repr(rest), []).append(index)
    return list(found.values())


def sweeps(among: list[dict[Key, Any]], least: int) -> Iterator[tuple[Key, list[Series]]]:
    """Each option that takes at least so many values while all else is fixed."""
    for key in dict.fromkeys(key for entry in among for key in entry if key[0]):
        by_value = [{among[k][key]: k for k in reversed(group)} for group in groups(among, key)]
        if series := [Series([one[v] for v in sorted(one)], sorted(one)) for one in by_value if len(one) >= least]:
            yield key, series


def common_title(titles: list[str], members: list[int]) -> str:
    """The words that their titles share."""
    words = [word for word in titles[members[0]].split() if all(word in titles[k].split() for k in members)]
    return " ".join(words).rstrip(",")


def _flattened(table: dict[str, Any], path: Key = ()) -> Iterator[tuple[Key, Any]]:
    for name, value in table.items():
        yield from _flattened(value, (*path, name)) if isinstance(value, dict) else [((*path, name), value)]
