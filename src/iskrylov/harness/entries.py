"""One solver or one problem of a study file, checked."""

from collections.abc import Callable, Mapping
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from iskrylov import registry
from iskrylov.api.call import find_solver, resolve_solver
from iskrylov.errors import flag, one_of, real_number
from iskrylov.family.run import checked_memory
from iskrylov.family.sketch import is_sketch, sketch_misplaced
from iskrylov.harness.specs import CRITERIA, ProblemSpec, SolverSpec, Stop, converted
from iskrylov.harness.sweeps import checked_table, combinations, spelt
from iskrylov.harness.variables import TRUTHS
from iskrylov.lookup import make_objective, make_sketch
from iskrylov.plugin_files import FileName, names_a_file
from iskrylov.problems.catalogue import canonical_name

_STARTS = "zero", "gaussian"
_FORMS: dict[str, Callable[[Any], bool]] = {
    "stop": lambda value: False,
    "tune": lambda value: isinstance(value, Mapping),
    "tune_for": lambda value: isinstance(value, str) and value in CRITERIA,
    "bound": lambda value: callable(value) or names_a_file(value),
    "redraw": lambda value: isinstance(value, bool),
    "x0": lambda value: isinstance(value, str) and value == "gaussian",
    "damp": lambda value: isinstance(value, int | float),
    "objective": lambda value: (
        not isinstance(value, str) or names_a_file(value) or value in registry.objectives.names()
    ),
}
"""Whether a value could be meant for us."""


def is_tuned(entry: dict[str, Any], folder: Path) -> bool:
    """Whether this solver's entry, before its sweep, has a `tune` that is ours."""
    if spelt("tune", entry) not in entry or "name" not in entry:
        return False
    names = entry["name"] if isinstance(entry["name"], list) else [entry["name"]]
    functions = [_plugin({"name": name}, registry.solvers, folder)[1] for name in names]
    return all(_is_ours(function, "tune", entry[spelt("tune", entry)]) for function in functions)


def solver_spec(entry: dict[str, Any], folder: Path, tune_for: str) -> SolverSpec:
    """From one point of its sweep. `tune_for` is the study's."""
    label = entry.pop("label")
    plugin, function, options = _plugin(entry, registry.solvers, folder)
    stop = checked_table(_ours(options, function, "stop", {}), "stop", Stop.__struct_fields__)
    runs_in = getattr(function, "runs_in", "")
    try:
        tune, own_criterion = _ours(options, function, "tune", None), _ours(options, function, "tune_for", None)
        criterion = CRITERIA[one_of("tune_for", str(spelt(own_criterion or tune_for, CRITERIA)), CRITERIA)]
        if own_criterion and tune is None:
            raise ValueError("tune_for needs a tune table")
        if tune and runs_in and criterion == "passes":
            raise ValueError(f"its passes are not known in {runs_in}, so it cannot be tuned for them")
        candidates = [] if tune is None else _candidates(tune, function, options, folder)
        bound = _bound(_ours(options, function, "bound", None), folder)
    except (ValueError, TypeError) as error:
        raise ValueError(f"solver {label!r}: {error}") from error
    solver = SolverSpec(label, plugin, _with_sketch_found(options, folder), stop, candidates, criterion, bound, runs_in)
    check_solver(solver)
    return solver


def check_solver(solver: SolverSpec) -> None:
    """Catch now what would otherwise fail in every trial. A bad value among others that are tuned is just a loser."""
    try:
        function, options = resolve_solver(solver.plugin, solver.with_options(*solver.candidates[:1]).options)
        built_in = (getattr(function, "__module__", None) or "").startswith("iskrylov.") and not solver.runs_in
        if built_in and not solver.candidates:
            checked_memory(options.get("memory", 1))
            if "block_size" in options and options.get("sketch", "partition") is not None:
                make_sketch(options.get("sketch", "partition"), options["block_size"])
    except (ValueError, TypeError) as error:
        raise ValueError(f"solver {solver.label!r}: {error}") from error


def check_stop(problem: ProblemSpec, solver: SolverSpec) -> None:
    """That the solver's own `stop` suits this problem's."""
    try:
        stop = problem.stop.overridden(solver.stop)
        if (stop.fixed_length, stop.least_squares) != (problem.stop.fixed_length, problem.stop.least_squares):
            raise ValueError("its stop may change the goal or the limits, but not the kind of run")
    except ValueError as error:
        raise ValueError(f"solver {solver.label!r}: {error}") from error


def problem_spec(entry: dict[str, Any], study_stop: dict[str, Any], folder: Path) -> ProblemSpec:
    """From one point of its sweep."""
    label = entry.pop("label")
    try:
        own_stop = checked_table(entry.pop("stop", {}), "stop", Stop.__struct_fields__)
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
        truth = one_of("truth", spelt(_ours(options, function, "truth", TRUTHS[0]), TRUTHS), TRUTHS)
        corrupted = real_number("corrupted", _ours(options, function, "corrupted", 0.0), 0, 1)
        objective = _objective(
            _ours(options, function, "objective", None), _ours(options, function, "damp", None), folder
        )
        redraw = flag("redraw", _ours(options, function, "redraw", False))
        x0 = spelt(_ours(options, function, "x0", None), _STARTS)
        x0 = None if x0 is None else one_of("x0", str(x0), _STARTS)
        if redraw and plugin in ("catalogue", "file"):
            raise ValueError("a stored matrix cannot be redrawn")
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
    system = truth, corrupted, objective, redraw, x0
    return ProblemSpec(label, plugin, options, stop, rhs, noise, form, published, overrides, *system)


def _plugin(entry: dict[str, Any], among: registry.Registry, folder: Path) -> tuple[Any, Any, dict[str, Any]]:
    """The entry's name or object, its function, and the options that are left."""
    if "name" not in entry:
        raise ValueError(f"every {among.kind} needs a name")
    plugin = among.pinned(spelt(entry.pop("name"), among.names()), folder)
    if not isinstance(plugin, str) and not callable(plugin):
        raise ValueError(f"the name of a {among.kind} must be text, not {plugin!r}")
    function = plugin if callable(plugin) else _found(plugin, among)
    if is_sketch(function):
        raise ValueError(sketch_misplaced(registry.name_of(plugin), among.kind))
    return plugin, function, checked_table(entry, among.kind, registry.parameters(function, 1)[0], closed=False)


def _found(name: str, among: registry.Registry) -> Any:
    return (
        find_solver(name)
        if isinstance(name, FileName) and name.is_matlab and among is registry.solvers
        else among.get(name)
    )


def _ours(entry: dict[str, Any], function: Any, key: str, default: Any) -> Any:
    """Take out a key that later releases gave a meaning, unless it is the plugin's own option."""
    given = spelt(key, entry)
    return entry.pop(given) if given in entry and _is_ours(function, key, entry[given]) else default


def _is_ours(function: Any, key: str, value: Any) -> bool:
    """A plugin with `**options` keeps a key if its code names it, or if the value could not be meant for us."""
    if key in registry.parameters(function, 1)[0]:
        return False
    if not registry.takes_any_option(function) or key not in _FORMS:
        return True
    return _FORMS[key](value) and not _names(getattr(function, "__code__", None), key)


def _names(constant: Any, key: str) -> bool:
    inner = constant.co_consts if isinstance(constant, CodeType) else constant if isinstance(constant, tuple) else ()
    return constant == key or any(_names(one, key) for one in inner)


def _candidates(tune: Any, function: Any, fixed: dict[str, Any], folder: Path) -> list[dict[str, Any]]:
    tune = checked_table(tune, "tune", registry.parameters(function, 1)[0], closed=False)
    tune = {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in tune.items()}
    tune = {key: list(value) if isinstance(value, tuple | range) else value for key, value in tune.items()}
    for key, value in (tune or {"OPTION": None}).items():
        if not isinstance(value, list | Mapping):
            raise ValueError(f"tune must list the values to choose from, as in tune = {{ {key} = [1, 2, 4] }}")
        if key in fixed:
            raise ValueError(f"{key} is both given and tuned")
    return [_with_sketch_found(point, folder) for point, _ in combinations(tune)]


def _bound(given: Any, folder: Path) -> Any:
    if given is None or callable(given):
        return given
    if not names_a_file(given):
        raise ValueError(f'bound must name a function, as in "FILE.py:NAME", not {given!r:.60}')
    registry.metrics.get(name := FileName.read(given, folder))
    return name


def _with_sketch_found(options: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The options, with their sketch spelt as it is registered, or read from its file."""

    def found(name: Any) -> Any:
        name = registry.sketches.pinned(spelt(name, registry.sketches.names()), folder)
        if isinstance(name, FileName):
            registry.sketches.get(name)
        return name

    sketch = options.get("sketch")
    if isinstance(sketch, Mapping) and "name" in sketch:
        return {**options, "sketch": {**sketch, "name": found(sketch["name"])}}
    return options if sketch is None else {**options, "sketch": found(sketch)}


def _objective(given: Any, damp: Any, folder: Path) -> dict[str, Any] | None:
    """As a table, with its name spelt as it is registered, or read from its file."""
    if given is None and damp is None:
        return None
    table = dict(given) if isinstance(given, Mapping) else {"name": "least-squares" if given is None else given}
    if "name" in table:
        table["name"] = registry.objectives.pinned(spelt(table["name"], registry.objectives.names()), folder)
    if damp is not None and (table.get("name") != "least-squares" or "damp" in table):
        raise ValueError("damp goes only with the objective least-squares, and only once")
    return table if damp is None else table | {"damp": damp}
