"""Plugins by name: entry points, loaded on first use; registered objects; and FILE.py:NAME."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from iskrylov.errors import PluginWarning, one_of, suggestion
from iskrylov.plugin_files import FileName, names_a_file

Plugin = Callable[..., Any]

_FIRST_NAMES = {
    "iskrylov.solvers": "auto cgne gearhart-koshy gmres is-krylov lsmr lsqminnorm lsqr lsqr-compiled "
    "normal-equations pinv rabk rcd-krylov rgmres rim-as rim-as-direct rk scgp sgmres sketch-precondition",
    "iskrylov.sketches": "block-projection countsketch gaussian identity partition row sparse-sign srht sweep uniform",
    "iskrylov.objectives": "least-squares nearest positive-definite sparse",
    "iskrylov.stopping": "discrepancy",
    "iskrylov.problems": "catalogue clustered coherent convection-diffusion digits file geometric scaled-rows "
    "sparse-random synthetic tomography",
}
"""Those that came with their kind of plugin. Any other of ours was free before, so a plugin that has it keeps it."""


class Registry:
    """The plugins of one entry-point group. Their first `leading` parameters are not options."""

    def __init__(self, kind: str, group: str, noun: str = "", leading: int = 0) -> None:
        self.kind = kind
        self.noun = noun or kind
        self.group = group
        self._leading = leading
        self.registered: dict[str, Plugin] = {}
        self._loaded: dict[str, Plugin] = {}

    def pinned(self, name: Any, folder: Path) -> Any:
        """A FILE.py:NAME or a FILE.m, read now from a path that starts at `folder`. Anything else stays as it is."""
        if names_a_file(name) and name not in self.names():
            return FileName.read(name, folder)
        return name

    def names(self) -> list[str]:
        """Every name, whether or not it would load."""
        return sorted({*_installed(self.group), *self.registered})

    def get(self, name: str) -> Plugin:
        """Load one plugin. An unknown or broken one is a ValueError."""
        plugin = self.registered.get(name) or self._loaded.get(name)
        if plugin:
            return plugin
        entry = _installed(self.group).get(name)
        if entry:
            self._loaded[name] = self._from_entry_point(entry)
            return self._loaded[name]
        if names_a_file(name):
            return _from_file(name)
        raise ValueError(f"there is no {self.noun} named {name!r}: {suggestion(name, self.names())}")

    def _from_entry_point(self, entry: EntryPoint) -> Plugin:
        try:
            plugin = entry.load()
            if not callable(plugin):
                raise TypeError(f"{entry.value} is not a function or a class")
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            message = f"the {self.kind} {entry.name!r} from {_origin(entry)} failed to load: {cause}"
            warnings.warn(message, PluginWarning, stacklevel=3)
            raise ValueError(message) from error
        return plugin

    def working(self) -> dict[str, Plugin]:
        """Load everything. A broken plugin gives a warning and is left out."""
        plugins = {}
        for name in self.names():
            try:
                plugins[name] = self.get(name)
            except ValueError:
                continue
        return plugins

    def options_of(self, plugin: Any) -> dict[str, Any]:
        """A plugin's options, with their defaults."""
        factory: Any = plugin if callable(plugin) else type(plugin)
        defaults, _ = parameters(factory, self._leading)
        return defaults

    def origin(self, name: str) -> str:
        """The distribution and version that a name comes from; or the file, and the start of its hash."""
        if isinstance(name, FileName):
            return f"{name.path.name} {name.digest[:8]}"
        entry = _installed(self.group).get(name)
        if entry is None or name in self.registered:
            return "registered"
        return _origin(entry)

    def is_built_in(self, name: str) -> bool:
        """Whether the name stands for a plugin of ours. It loads nothing."""
        entry = _installed(self.group).get(name)
        return entry is not None and _is_ours(entry) and name not in self.registered

    def add(self, name: str, plugin: Plugin) -> None:
        """Register an object. It may replace an earlier one of the same name, but not an installed one."""
        if not isinstance(name, str) or not name:
            raise TypeError(f"the name of a {self.kind} must be a non-empty string, not {name!r}")
        if not (callable(plugin) or (self.kind == "objective" and hasattr(plugin, "residual"))):
            raise TypeError(f"a {self.kind} must be a function or a class, not {plugin!r}")
        if name in _installed(self.group) and not _gives_way(_installed(self.group)[name]):
            raise ValueError(f"the {self.kind} name {name!r} belongs to {self.origin(name)}")
        self.registered[name] = plugin


solvers = Registry("solver", "iskrylov.solvers", leading=1)
sketches = Registry("sketch", "iskrylov.sketches")
problems = Registry("problem", "iskrylov.problems", leading=1)
metrics = Registry("metric", "iskrylov.metrics", leading=2)
objectives = Registry("objective", "iskrylov.objectives")
stopping = Registry("stopping", "iskrylov.stopping", noun="stopping rule")
REGISTRIES = {registry.kind: registry for registry in (solvers, sketches, problems, metrics, objectives, stopping)}


def register(kind: str, name: str, plugin: Plugin) -> None:
    """Give a plugin a name in this process, with no packaging. It returns nothing.

    Args:
        kind: "solver", "sketch", "problem", "metric", "objective" or "stopping".
        name: What `solve` and studies are to call it.
        plugin: The function or the class.

    >>> iskrylov.register("solver", "lapack", lambda task: np.linalg.solve(task.A, task.b))
    >>> iskrylov.solve([[2]], [4], method="lapack").x
    array([2.])
    """
    REGISTRIES[one_of("kind", kind, REGISTRIES)].add(name, plugin)


def name_of(plugin: Any) -> str:
    """A name for a plugin that may have been passed as an object."""
    return plugin if isinstance(plugin, str) else getattr(plugin, "__name__", type(plugin).__name__)


@lru_cache(maxsize=256)
def parameters(plugin: Plugin, leading: int = 0) -> tuple[dict[str, Any], bool]:
    """A plugin's options with their defaults, and whether it takes others too.

    The first `leading` parameters are filled by the caller and are not options.
    """
    listed = list(inspect.signature(plugin).parameters.values())[leading:]
    defaults = {p.name: p.default for p in listed if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD)}
    return defaults, any(p.kind is p.VAR_KEYWORD for p in listed)


def takes_any_option(plugin: Plugin) -> bool:
    """Whether a name that we gave a meaning later may have been its option. No solver in Octave is that old."""
    return parameters(plugin, 1)[1] and not hasattr(plugin, "runs_in")


def with_defaults(what: str, plugin: Plugin, options: Mapping[str, Any], leading: int = 0) -> dict[str, Any]:
    """Complete `options` with the plugin's defaults. An unknown or missing option is a TypeError."""
    defaults, takes_others = parameters(plugin, leading)
    for option in options:
        if option not in defaults and not takes_others:
            hint = suggestion(option, defaults) if defaults else "it has no options"
            raise TypeError(f"{what} does not take the option {option!r}: {hint}")
    complete = {**defaults, **options}
    for option, value in complete.items():
        if value is inspect.Parameter.empty:
            raise TypeError(f"{what} needs the option {option!r}")
    return complete


def _from_file(name: str) -> Plugin:
    file = FileName.read(name)
    if file.is_matlab:
        raise ValueError(f"{name}: an .m file can only be a solver, in a study or in solve")
    plugin = file.load()
    if not (callable(plugin) or hasattr(plugin, "draws") or hasattr(plugin, "residual")):
        raise ValueError(f"{name} is not a function or a class, but {plugin!r:.60}")
    return plugin


@cache
def _installed(group: str) -> dict[str, EntryPoint]:
    found: dict[str, EntryPoint] = {}
    for entry in sorted(entry_points(group=group), key=_precedence):
        holder = found.setdefault(entry.name, entry)
        if holder.value != entry.value and not _gives_way(entry):
            message = f"{entry.name!r} from {_origin(entry)} is ignored: {_origin(holder)} has that name"
            warnings.warn(message, PluginWarning, stacklevel=2)
    return found


def _precedence(entry: EntryPoint) -> int:
    """No plugin can take the place of one of our first baselines, and no name that we add later breaks a plugin."""
    if not _is_ours(entry):
        return 1
    return 2 if _gives_way(entry) else 0


def _is_ours(entry: EntryPoint) -> bool:
    return entry.value.startswith("iskrylov.")


def _gives_way(entry: EntryPoint) -> bool:
    return _is_ours(entry) and entry.name not in _FIRST_NAMES.get(entry.group, "").split()


def _origin(entry: EntryPoint) -> str:
    return f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.value
