"""Reading a study file, and checking it as a whole."""

import re
import tomllib
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from iskrylov import registry
from iskrylov.errors import one_of, suggestion, whole_number
from iskrylov.harness.entries import check_solver, check_stop, is_tuned, problem_spec, solver_spec
from iskrylov.harness.specs import X_AXES, Settings, Stop, Study, converted
from iskrylov.harness.sweeps import checked_table, spelt, swept_entries
from iskrylov.harness.variables import is_taken
from iskrylov.io.common import decode
from iskrylov.plugin_files import FileName

BUILT_IN = Path(__file__).parent / "studies"
_QUICK_TRIALS = 2


def built_in_studies() -> dict[str, Path]:
    """The study files that ship with the package."""
    return {path.stem: path for path in sorted(BUILT_IN.glob("*.toml"))}


def load_study(source: str | Path | Mapping[str, Any], *, quick: bool = False, trials: int | None = None) -> Study:
    """From a built-in name, a TOML file, or a mapping of the same shape. Any fault is a ValueError."""
    if isinstance(source, Mapping):
        source = _plain(source)
        return _build(source, repr(source), "study", Path.cwd(), quick, trials)
    path = Path(source)
    if not path.is_file():
        path = built_in_studies().get(str(source).lower(), path)
    if not path.is_file():
        raise ValueError(
            f"{source} is neither a file nor a built-in study: {suggestion(path.stem, built_in_studies())}"
        )

    def warn(line: int) -> None:
        warnings.warn(f"{path}: line {line} is not UTF-8, so the file is read as Windows-1252", stacklevel=1)

    try:
        text = decode(path.read_bytes(), warn)
        return _build(tomllib.loads(text), text, path.stem, path.parent, quick, trials)
    except (ValueError, TypeError, OSError) as error:
        raise ValueError(f"{path}: {error}") from error


def _plain(value: Any) -> Any:
    """With NumPy's scalars as Python's."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def _build(document: Mapping[str, Any], text: str, name: str, folder: Path, quick: bool, trials: int | None) -> Study:
    shared_keys = [*Settings.__struct_fields__, "stop", "metrics"]
    top = checked_table(document, "the study", [*shared_keys, "tune_for", "problems", "solvers", "quick"])
    quick_changes = checked_table(top.pop("quick", {"trials": _QUICK_TRIALS}), "quick", shared_keys)
    top.setdefault("name", name)
    if quick:
        top |= quick_changes
    if trials is not None:
        top["trials"] = whole_number("trials", trials)

    stop = checked_table(top.pop("stop", {}), "stop", Stop.__struct_fields__)
    tune_for = top.pop("tune_for", "time")
    solver_entries = swept_entries(top.pop("solvers", None), "solvers", quick, lambda entry: is_tuned(entry, folder))
    solvers = [solver_spec(entry, folder, tune_for) for entry in solver_entries]
    problem_entries = swept_entries(top.pop("problems", None), "problems", quick)
    problems = [problem_spec(entry, stop, folder) for entry in problem_entries]
    metrics = _metrics(top.pop("metrics", []), folder)

    settings = converted(top, Settings)
    one_of("x_axis", settings.x_axis, X_AXES)
    if quick:
        settings = msgspec.structs.replace(settings, name=f"{settings.name}-quick")
    study = Study(settings, problems, solvers, text, metrics)
    _check_as_a_whole(study)
    return study


def _check_as_a_whole(study: Study) -> None:
    settings = study.settings
    problems = study.problems
    solvers = study.solvers
    labels = [solver.label for solver in solvers]
    for kind, given in (("solvers", labels), ("problems", [problem.label for problem in problems])):
        label, count = Counter(given).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} {kind} have the label {label!r}: give each its own")
    if settings.baseline:
        one_of("baseline", settings.baseline, labels)
    if any(solver.bound for solver in solvers) and (not settings.traces or "bound" in study.metrics):
        raise ValueError("a bound is stored along the curves, so it needs traces = true, and no metric named bound")
    for problem in problems:
        for label in (*problem.solver_options, *problem.published):
            one_of(f"a solver named by the problem {problem.label!r}", label, labels)
        for solver in solvers:
            if solver.label in problem.solver_options:
                check_solver(problem.adapt(solver))
            check_stop(problem, solver)


def _metrics(listed: Any, folder: Path) -> dict[str, Any]:
    """From a list, or from a table that names each."""
    if isinstance(listed, Mapping):
        named = list(listed.items())
    elif isinstance(listed, list | tuple):
        named = [("", given) for given in listed]
    else:
        named = [("", listed)]

    metrics: dict[str, Any] = {}
    for name, given in named:
        usual_name, plugin = _metric(given, folder)
        name = name or usual_name
        is_the_usual_residual = name == plugin == "residual"  # It is the very variable that has that name.
        is_free = name not in metrics and (is_the_usual_residual or not is_taken(name))
        if not (is_free and re.fullmatch(r"\w[^/]*", name)):
            raise ValueError(
                f'a metric cannot be stored as {name!r}: rename it, or give a table, metrics = {{ NAME = "…" }}'
            )
        metrics[name] = plugin
    return metrics


def _metric(given: Any, folder: Path) -> tuple[str, Any]:
    """What it is called by default; and its registered name, its file or its function."""
    if callable(given):
        return registry.name_of(given), given
    if not isinstance(given, str):
        raise ValueError(f"a metric must be a name or a function, not {given!r:.60}")
    known = registry.metrics.names()
    name = plugin = spelt(given, known)
    with_dashes = spelt(name.replace("_", "-"), known)
    if name not in known and with_dashes in known:
        plugin = with_dashes
    plugin = registry.metrics.pinned(plugin, folder)
    registry.metrics.get(plugin)
    return (plugin.attribute if isinstance(plugin, FileName) else name), plugin
