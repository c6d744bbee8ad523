"""Study files: reading, checking, and expanding their sweeps."""

import re
import tomllib
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from iskrylov import registry
from iskrylov.api import resolve_solver
from iskrylov.contracts.lookup import make_objective, make_sketch
from iskrylov.contracts.sketch import is_sketch, sketch_misplaced
from iskrylov.engines.family import checked_memory
from iskrylov.errors import one_of, real_number, suggestion, whole_number
from iskrylov.harness.specs import ProblemSpec, Settings, SolverSpec, Stop, Study, converted
from iskrylov.harness.variables import TRUTHS, is_taken
from iskrylov.plugin_files import FileName
from iskrylov.problems.catalogue import canonical_name
from iskrylov.problems.formats.common import decode

BUILT_IN = Path(__file__).parent / "studies"
_SYMBOLS = {"block_size": "q", "memory": "ℓ", "kappa": "κ"}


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
    top = _table(
        document, "the study", [*Settings.__struct_fields__, "stop", "metrics", "problems", "solvers", "quick"]
    )
    shortcut = _table(top.pop("quick", {"trials": 2}), "quick", [*Settings.__struct_fields__, "stop", "metrics"])
    top = {"name": name, **top, **(shortcut if quick else {})}
    if trials is not None:
        top["trials"] = whole_number("trials", trials)
    stop = _table(top.pop("stop", {}), "stop", Stop.__struct_fields__)
    solvers = [_solver(entry, folder) for entry in _entries(top.pop("solvers", None), "solvers", quick)]
    problems = [_problem(entry, stop, folder) for entry in _entries(top.pop("problems", None), "problems", quick)]
    metrics = _metrics(top.pop("metrics", []), folder)
    settings = converted(top, Settings)
    if quick:
        settings = msgspec.structs.replace(settings, name=f"{settings.name}-quick")

    labels = [solver.label for solver in solvers]
    for kind, given in (("solvers", labels), ("problems", [problem.label for problem in problems])):
        label, count = Counter(given).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} {kind} have the label {label!r}: give each its own")
    if settings.baseline:
        one_of("baseline", settings.baseline, labels)
    for problem in problems:
        for label in (*problem.solver_options, *problem.published):
            one_of(f"a solver named by the problem {problem.label!r}", label, labels)
        for solver in solvers:
            if solver.label in problem.solver_options:
                _check_solver(problem.adapt(solver))
            _check_stop(problem, solver)
    return Study(settings, problems, solvers, text, metrics)


def _metrics(listed: Any, folder: Path) -> dict[str, Any]:
    """From a list, or from a table that names each."""
    if not isinstance(listed, list | tuple | Mapping):
        listed = [listed]
    metrics: dict[str, Any] = {}
    for name, given in listed.items() if isinstance(listed, Mapping) else (("", one) for one in listed):
        if not (isinstance(given, str) or callable(given)):
            raise ValueError(f"a metric must be a name or a function, not {given!r:.60}")
        plugin = given = _spelt(given, registry.metrics.names())
        if isinstance(given, str):
            dashed = _spelt(given.replace("_", "-"), registry.metrics.names())
            known = given not in registry.metrics.names() and dashed in registry.metrics.names()
            registry.metrics.get(plugin := registry.metrics.pinned(dashed if known else given, folder))
        name = name or (plugin.attribute if isinstance(plugin, FileName) else registry.name_of(given))
        if (
            name in metrics
            or not re.fullmatch(r"\w[^/]*", name)
            or (is_taken(name) and not name == plugin == "residual")
        ):
            raise ValueError(
                f'a metric cannot be stored as {name!r}: rename it, or give a table, metrics = {{ NAME = "…" }}'
            )
        metrics[name] = plugin
    return metrics


def _check_stop(problem: ProblemSpec, solver: SolverSpec) -> None:
    try:
        stop = problem.stop.overridden(solver.stop)
        if (stop.fixed_length, stop.least_squares) != (problem.stop.fixed_length, problem.stop.least_squares):
            raise ValueError("its stop may change the goal or the limits, but not the kind of run")
    except ValueError as error:
        raise ValueError(f"solver {solver.label!r}: {error}") from error


def _ours(entry: dict[str, Any], function: Any, key: str, default: Any) -> Any:
    """Take out a key that later releases gave a meaning, unless the plugin may have an option of that name."""
    options, takes_others = registry.parameters(function, 1)
    return default if key in options or (takes_others and key == "stop") else entry.pop(_spelt(key, entry), default)


def _spelt(word: Any, known: Iterable[str]) -> Any:
    """`word` as `known` spells it, whatever its case and the spaces around it."""
    if not isinstance(word, str) or word in known:
        return word
    return next((name for name in known if name.lower() == word.strip().lower()), word)


def _table(table: Any, what: str, known: Iterable[str], closed: bool = True) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ValueError(f"{what} must be a table, not {table!r:.60}")
    spelt = {_spelt(key, known): value for key, value in table.items()}
    if len(spelt) < len(table):
        raise ValueError(f"{what} gives a key twice, in different cases")
    for key in spelt:
        if closed and key not in known:
            raise ValueError(f"{what} has an unknown key {key!r}: {suggestion(key, known)}")
    return spelt


def _entries(listed: Any, kind: str, quick: bool) -> Iterator[dict[str, Any]]:
    """Each entry at each point of its sweep, with a label."""
    if not isinstance(listed, list | tuple) or not listed:
        raise ValueError(f"a study needs at least one [[{kind}]] table")
    own = ["name", "label", "quick", "matrix", "path", "stop", "rhs", "noise", "form", "published", "solver_options"]
    for given in listed:
        entry = _table({"name": given} if isinstance(given, str) or callable(given) else given, kind, own, closed=False)
        shortcut = entry.pop("quick", {})
        if quick and shortcut is False:
            continue
        if quick and shortcut is not True:
            entry |= _table(shortcut, "quick", own, closed=False)
        template = entry.pop("label", None)
        for point, swept in _sweep(entry):
            yield {**point, "label": _label(template, point, swept)}


def _sweep(table: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Every combination of the values in lists, at any depth, with the choices that it made."""

    def choices(key: str, value: Any) -> list[tuple[Any, dict[str, Any]]]:
        if isinstance(value, Mapping):
            return list(_sweep(value))
        if not isinstance(value, list):
            return [(value, {})]
        if not value:
            raise ValueError(f"the list for {key!r} is empty")
        return [(item, {key: item}) for item in value]

    for picks in product(*(choices(key, value) for key, value in table.items())):
        point = {key: value for key, (value, _) in zip(table, picks, strict=True)}
        yield point, {key: value for _, swept in picks for key, value in swept.items()}


def _label(template: Any, point: dict[str, Any], swept: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        return registry.name_of(value) if callable(value) or hasattr(value, "draws") else str(value).replace("inf", "∞")

    lead = next((key for key in ("matrix", "path", "name") if key in point), "name")
    label = str(template) if template is not None else "{" + lead + "}"
    extra = [key for key in swept if f"{{{key}}}" not in label]
    for key, value in {**point, **swept}.items():
        text = Path(value).name if key == "path" else value.strip() if isinstance(value, str) else shown(value)
        label = label.replace(f"{{{key}}}", text)
    values = {key: swept[key] if isinstance(swept[key], str) else shown(swept[key]) for key in extra}
    return " ".join([label, *(f"{_SYMBOLS.get(key, key)}={value}" for key, value in values.items())])


def _plugin(entry: dict[str, Any], among: registry.Registry, folder: Path) -> tuple[Any, Any, dict[str, Any]]:
    """The entry's name or object, its function, and the options that are left."""
    if "name" not in entry:
        raise ValueError(f"every {among.kind} needs a name")
    plugin = among.pinned(_spelt(entry.pop("name"), among.names()), folder)
    if not isinstance(plugin, str) and not callable(plugin):
        raise ValueError(f"the name of a {among.kind} must be text, not {plugin!r}")
    function = among.get(plugin) if isinstance(plugin, str) else plugin
    if is_sketch(function):
        raise ValueError(sketch_misplaced(registry.name_of(plugin), among.kind))
    return plugin, function, _table(entry, among.kind, registry.parameters(function, 1)[0], closed=False)


def _solver(entry: dict[str, Any], folder: Path) -> SolverSpec:
    label = entry.pop("label")
    plugin, function, options = _plugin(entry, registry.solvers, folder)
    stop = _table(_ours(options, function, "stop", {}), "stop", Stop.__struct_fields__)
    solver = SolverSpec(label, plugin, _with_sketch_found(options, folder), stop)
    _check_solver(solver)
    return solver


def _with_sketch_found(options: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The options, with their sketch spelt as it is registered, or read from its file."""

    def found(name: Any) -> Any:
        name = registry.sketches.pinned(_spelt(name, registry.sketches.names()), folder)
        if isinstance(name, FileName):
            registry.sketches.get(name)
        return name

    sketch = options.get("sketch")
    if isinstance(sketch, Mapping) and "name" in sketch:
        return {**options, "sketch": {**sketch, "name": found(sketch["name"])}}
    return options if sketch is None else {**options, "sketch": found(sketch)}


def _check_solver(solver: SolverSpec) -> None:
    """Catch now what would otherwise fail in every trial."""
    try:
        function, options = resolve_solver(solver.plugin, solver.options)
        if (getattr(function, "__module__", None) or "").startswith("iskrylov."):
            checked_memory(options.get("memory", 1))
            if "block_size" in options and options.get("sketch", "partition") is not None:
                make_sketch(options.get("sketch", "partition"), options["block_size"])
    except (ValueError, TypeError) as error:
        raise ValueError(f"solver {solver.label!r}: {error}") from error


def _problem(entry: dict[str, Any], study_stop: dict[str, Any], folder: Path) -> ProblemSpec:
    label = entry.pop("label")
    try:
        own_stop = _table(entry.pop("stop", {}), "stop", Stop.__struct_fields__)
        replaced = ("rse", "rtol") if own_stop.keys() & {"rse", "rtol"} else ()
        stop = Stop().overridden({key: value for key, value in study_stop.items() if key not in replaced} | own_stop)
        rhs = one_of("rhs", entry.pop("rhs", "consistent"), ("consistent", "random", "own"))
        form = one_of("form", entry.pop("form", "matrix"), ("matrix", "operator", "disk"))
        noise = real_number("noise", entry.pop("noise", 0.0))
        published = converted(entry.pop("published", {}), dict[str, float])
        overrides = converted(entry.pop("solver_options", {}), dict[str, dict[str, Any]])
        overrides = {solver: _with_sketch_found(given, folder) for solver, given in overrides.items()}
        if "name" not in entry and entry.keys() & {"matrix", "path"}:
            entry["name"] = "catalogue" if "matrix" in entry else "file"
        plugin, function, options = _plugin(entry, registry.problems, folder)
        truth = one_of("truth", _spelt(_ours(options, function, "truth", TRUTHS[0]), TRUTHS), TRUTHS)
        corrupted = real_number("corrupted", _ours(options, function, "corrupted", 0.0), 0, 1)
        objective = _objective(
            _ours(options, function, "objective", None), _ours(options, function, "damp", None), folder
        )
        if objective is not None:
            least_squares = make_objective(objective).name == "least-squares"
            if own_stop.get("least_squares", least_squares) != least_squares:
                raise ValueError("its objective and its stop.least_squares disagree")
            stop = stop.overridden({"least_squares": least_squares})
        if truth == "planted" and rhs == "random":
            raise ValueError("no x makes a random b, so there is no planted truth")
        options = registry.with_defaults(repr(registry.name_of(plugin)), function, options, 1)
        if plugin == "catalogue":
            options["matrix"] = canonical_name(options["matrix"])
        if plugin == "file":
            options["path"] = str((folder / Path(options["path"]).expanduser()).resolve())
    except (ValueError, TypeError) as error:
        raise ValueError(f"problem {label!r}: {error}") from error
    return ProblemSpec(
        label, plugin, options, stop, rhs, noise, form, published, overrides, truth, corrupted, objective
    )


def _objective(given: Any, damp: Any, folder: Path) -> dict[str, Any] | None:
    """As a table, with its name spelt as it is registered, or read from its file."""
    if given is None and damp is None:
        return None
    table = dict(given) if isinstance(given, Mapping) else {"name": "least-squares" if given is None else given}
    if "name" in table:
        table["name"] = registry.objectives.pinned(_spelt(table["name"], registry.objectives.names()), folder)
    if damp is not None and (table.get("name") != "least-squares" or "damp" in table):
        raise ValueError("damp goes only with the objective least-squares, and only once")
    return table if damp is None else table | {"damp": damp}
