"""Which of the user's own files a plugin uses, found by reading it."""

import ast
import re
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

Sources = dict[str, bytes]
"""By their paths from one folder."""

_MATLAB_CODE = ".m", ".oct", ".mex"
_IMPORT_FUNCTIONS = "import_module", "__import__"


def is_installed(path: Path) -> bool:
    """Whether a file came with Python or from an installer, and so is not the user's own."""
    return any(path.is_relative_to(folder) for folder in _installed_folders())


def imported_files(source: bytes, beside: Path | None = None) -> dict[Path, Sources]:
    """All that this source imports of the user's own, directly or not, under each folder that it is imported from."""
    return files_of(_imports(source, ""), beside)


def files_of(modules: Iterable[str], beside: Path | None = None) -> dict[Path, Sources]:
    """The same, from the modules' names. A name that ends in ".*" stands for a whole package."""
    found: dict[Path, Sources] = {}
    waiting = list(modules)
    seen = set()
    while waiting:
        name = waiting.pop()
        if name in seen:
            continue
        seen.add(name)
        for root in _roots(name.partition(".")[0], beside):
            for path in _files_that_importing_runs(name, root):
                file = path.relative_to(root)
                sources = found.setdefault(root, {})
                if file.as_posix() not in sources:
                    source = path.read_bytes()
                    sources[file.as_posix()] = source
                    waiting += _imports(source, package=".".join(file.parent.parts))
    return found


def absolute_name(module: str | None, package: str, level: int) -> str:
    """The name that an import with this many leading dots stands for, inside that package."""
    parents = []
    if level:
        parts = package.split(".")
        parents = parts[: len(parts) + 1 - level]
    return ".".join(part for part in (*parents, module) if part)


def _files_that_importing_runs(name: str, root: Path) -> list[Path]:
    """The module's own, and those of the packages above it."""
    paths = []
    stem = root
    for part in name.removesuffix(".*").split("."):
        stem = stem / part
        paths += [stem / "__init__.py", Path(f"{stem}.py")]
    if name.endswith(".*"):
        paths += stem.rglob("*.py")
    return [path for path in paths if path.is_file()]


def matlab_files(path: Path) -> Sources:
    """All the code beside an .m file, with the data files and the folders there that this code names."""
    root = path.parent
    sources = {path.name: path.read_bytes()}
    folders = {root}
    while True:  # Each file that is added may name more.
        known = len(sources) + len(folders)
        code = _matlab_code(sources)
        for entry in [entry for folder in folders for entry in folder.iterdir() if not entry.name.startswith(".")]:
            may_be_a_loop = entry.is_symlink() and entry.parent != root
            file = entry.relative_to(root).as_posix()
            if entry.is_dir() and not may_be_a_loop and _uses_folder(code, entry.name):
                folders.add(entry)
            elif entry.is_file() and file not in sources and _uses_file(code, entry):
                sources[file] = entry.read_bytes()
        if len(sources) + len(folders) == known:
            return sources


def _matlab_code(sources: Sources) -> str:
    """Without its lines of comment."""
    code = b" ".join(source for file, source in sources.items() if file.endswith(".m"))
    return re.sub(r"(?m)^\s*[%#].*", "", code.decode("latin-1"))


def _uses_folder(code: str, name: str) -> bool:
    is_always_on_path = name == "private" or name.startswith(("@", "+"))
    is_added_to_path = "genpath" in code or re.search(rf"addpath.*\b{re.escape(name)}\b", code)
    is_in_a_file_name = re.search(rf"['\"/]{re.escape(name)}['\"/]", code)
    return bool(is_always_on_path or is_added_to_path or is_in_a_file_name)


def _uses_file(code: str, path: Path) -> bool:
    word = path.stem if path.suffix == ".mat" else path.name  # `load` supplies that ending.
    return path.suffix in _MATLAB_CODE or bool(re.search(rf"(?<![\w.]){re.escape(word)}\b", code))


def _imports(source: bytes, package: str) -> Iterator[str]:
    """The names of the modules that it may import. Some may turn out to be a module's members."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # Running it will say where.
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = absolute_name(node.module, package, node.level)
            yield from (f"{module}.{alias.name}".lstrip(".") for alias in node.names)
        elif isinstance(node, ast.Call) and node.args and ast.unparse(node.func).endswith(_IMPORT_FUNCTIONS):
            yield _imported_by_call(node.args[0], package)


def _imported_by_call(argument: ast.expr, package: str) -> str:
    """A name that is computed may be any in the package that it starts with."""
    constants = [str(node.value) for node in ast.walk(argument) if isinstance(node, ast.Constant)]
    name = constants[0] if constants else "."
    if name.startswith("."):
        name = package + name
    if isinstance(argument, ast.Constant):
        return name
    return f"{name.rpartition('.')[0] or name}.*"


def _roots(name: str, beside: Path | None) -> list[Path]:
    """The folders that a top-level module of the user's own comes from."""
    if not name.isidentifier() or name in sys.stdlib_module_names or name in ("iskrylov", "__main__"):
        return []
    near = PathFinder.find_spec(name, [str(beside)]) if beside else None
    if beside and near and near.origin:
        return [beside]
    try:
        on_path = find_spec(name)
    except (ImportError, ValueError):
        on_path = None
    if beside and near and not (on_path and on_path.origin):  # As in Python, a bare folder gives way to a real package.
        return [beside]
    if on_path is None:
        return []
    locations = on_path.submodule_search_locations or [on_path.origin or ""]
    places = [Path(place).resolve() for place in locations if place]
    return [place.parent for place in places if not is_installed(place)]


@cache
def _installed_folders() -> set[Path]:
    folders = [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), *site.getsitepackages()]
    return {Path(folder).resolve() for folder in (*folders, site.getusersitepackages())}
