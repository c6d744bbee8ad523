"""Study files: reading, checking, and expanding their sweeps."""

import math
import tomllib
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from iskrylov import registry
from iskrylov.api import resolve_solver
from iskrylov.contracts.lookup import make_sketch
from iskrylov.contracts.sketch import is_sketch, sketch_misplaced
from iskrylov.engines.family import checked_memory
from iskrylov.errors import one_of, real_number, suggestion, whole_number
from iskrylov.plugin_files import FileName
from iskrylov.problems.catalogue import canonical_name
from iskrylov.problems.formats.common import decode

BUILT_IN = Path(__file__).parent / "studies"
_Count = Annotated[int, msgspec.Meta(ge=1)]
_Size = Annotated[float, msgspec.Meta(ge=0, le=1e300)]
_SYMBOLS = {"block_size": "q", "memory": "ℓ", "kappa": "κ"}


class Stop(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """When a trial ends: on the true error if `rse` is given, and otherwise on the residual."""

    rse: _Size | None = None
    rtol: _Size | None = None
    maxiter: _Count | None = None
    least_squares: bool = False

    @property
    def fixed_length(self) -> bool:
        """Whether the trial has no goal, and simply runs for `maxiter` iterations."""
        return self.rse == 0 or self.rtol == 0


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The top level of a study file."""

    name: str
    title: str = ""
    description: str = ""
    seed: Annotated[int, msgspec.Meta(ge=0)] = 0
    trials: _Count = 5
    repeats: _Count = 1
    threads: _Count = 1
    time_limit: Annotated[float, msgspec.Meta(gt=0)] = math.inf
    traces: bool = True
    baseline: str = ""


@dataclass(frozen=True)
class SolverSpec:
    """One solver with its options. `plugin` is a name or the function itself."""

    label: str
    plugin: Any
    options: dict[str, Any]


@dataclass(frozen=True)
class ProblemSpec:
    """One matrix, and how to make and solve its systems."""

    label: str
    plugin: Any
    options: dict[str, Any]
    stop: Stop
    rhs: str
    noise: float
    form: str
    published: dict[str, float]
    solver_options: dict[str, dict[str, Any]]

    def adapt(self, solver: SolverSpec) -> SolverSpec:
        """The solver with this problem's own options for it."""
        return replace(solver, options={**solver.options, **self.solver_options.get(solver.label, {})})


@dataclass(frozen=True)
class Study:
    """A checked study, with every sweep written out."""

    settings: Settings
    problems: list[ProblemSpec]
    solvers: list[SolverSpec]
    text: str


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
    top = _table(document, "the study", [*Settings.__struct_fields__, "stop", "problems", "solvers", "quick"])
    shortcut = _table(top.pop("quick", {"trials": 2}), "quick", [*Settings.__struct_fields__, "stop"])
    top = {"name": name, **top, **(shortcut if quick else {})}
    if trials is not None:
        top["trials"] = whole_number("trials", trials)
    stop = _table(top.pop("stop", {}), "stop", Stop.__struct_fields__)
    solvers = [_solver(entry, folder) for entry in _entries(top.pop("solvers", None), "solvers", quick)]
    problems = [_problem(entry, stop, folder) for entry in _entries(top.pop("problems", None), "problems", quick)]
    settings = msgspec.convert(top, Settings)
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
    return Study(settings, problems, solvers, text)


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
    plugin, _, options = _plugin(entry, registry.solvers, folder)
    solver = SolverSpec(label, plugin, _with_sketch_found(options, folder))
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
        replaces_goal = bool(own_stop.keys() & {"rse", "rtol"})
        inherited = {key: value for key, value in study_stop.items() if not (replaces_goal and key in ("rse", "rtol"))}
        stop = msgspec.convert(inherited | own_stop, Stop)
        if stop.rse is not None and stop.rtol is not None:
            raise ValueError("stop takes rse or rtol, not both")
        if stop.rse == 0 and stop.maxiter is None:
            raise ValueError("rse = 0 runs for a fixed length, so it needs maxiter")
        rhs = one_of("rhs", entry.pop("rhs", "consistent"), ("consistent", "random", "own"))
        form = one_of("form", entry.pop("form", "matrix"), ("matrix", "operator", "disk"))
        noise = real_number("noise", entry.pop("noise", 0.0))
        published = msgspec.convert(entry.pop("published", {}), dict[str, float])
        overrides = msgspec.convert(entry.pop("solver_options", {}), dict[str, dict[str, Any]])
        overrides = {solver: _with_sketch_found(given, folder) for solver, given in overrides.items()}
        if "name" not in entry and entry.keys() & {"matrix", "path"}:
            entry["name"] = "catalogue" if "matrix" in entry else "file"
        plugin, function, options = _plugin(entry, registry.problems, folder)
        options = registry.with_defaults(repr(registry.name_of(plugin)), function, options, 1)
        if plugin == "catalogue":
            options["matrix"] = canonical_name(options["matrix"])
        if plugin == "file":
            options["path"] = str((folder / Path(options["path"]).expanduser()).resolve())
    except (ValueError, TypeError) as error:
        raise ValueError(f"problem {label!r}: {error}") from error
    return ProblemSpec(label, plugin, options, stop, rhs, noise, form, published, overrides)
