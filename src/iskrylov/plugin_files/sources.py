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


def is_installed(path: Path) -> bool:
    """Whether a file came with Python or from an installer, and so is not the user's own."""
    return any(path.is_relative_to(folder) for folder in _installed_folders())


def imported_files(source: bytes, beside: Path | None = None) -> dict[Path, Sources]:
    """All that this source imports of the user's own, directly or not, under each folder that it is imported from."""
    return files_of(_imports(source, ""), beside)


def files_of(modules: Iterable[str], beside: Path | None = None) -> dict[Path, Sources]:
    """The same, from the modules' names. A name that ends in ".*" stands for a whole package."""
    found: dict[Path, Sources] = {}
    waiting, seen = list(modules), set()
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        parts = name.removesuffix(".*").split(".")
        for root in _roots(parts[0], beside):
            stems = [root.joinpath(*parts[:k]) for k in range(1, len(parts) + 1)]
            paths = [path for stem in stems for path in (stem / "__init__.py", Path(f"{stem}.py"))]
            for path in [*paths, *(stems[-1].rglob("*.py") if name.endswith(".*") else ())]:
                if (file := path.relative_to(root).as_posix()) not in found.get(root, {}) and path.is_file():
                    found.setdefault(root, {})[file] = source = path.read_bytes()
                    waiting += _imports(source, ".".join(file.split("/")[:-1]))
    return found


def matlab_files(path: Path) -> Sources:
    """All the code beside an .m file, with the data files and the folders there that this code names."""
    root, sources, folders = path.parent, {path.name: path.read_bytes()}, {path.parent}
    while True:
        code = b" ".join(source for file, source in sources.items() if file.endswith(".m")).decode("latin-1")
        code, known = re.sub(r"(?m)^\s*[%#].*", "", code), (len(sources), len(folders))
        for entry in [entry for folder in folders for entry in folder.iterdir() if entry.name[0] != "."]:
            if entry.is_dir() and not (entry.is_symlink() and entry.parent != root):
                implicit = entry.name == "private" or entry.name[0] in "@+"
                added = "genpath" in code or re.search(rf"addpath.*\b{re.escape(entry.name)}\b", code)
                if implicit or added or re.search(rf"['\"/]{re.escape(entry.name)}['\"/]", code):
                    folders.add(entry)
            elif entry.is_file() and (file := entry.relative_to(root).as_posix()) not in sources:
                word = entry.stem if entry.suffix == ".mat" else entry.name
                if entry.suffix in _MATLAB_CODE or re.search(rf"(?<![\w.]){re.escape(word)}\b", code):
                    sources[file] = entry.read_bytes()
        if known == (len(sources), len(folders)):
            return sources


def _imports(source: bytes, package: str) -> Iterator[str]:
    """The names of the modules that it may import. Some may turn out to be a module's members."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # Running it will say where.
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = package.split(".")[: len(package.split(".")) + 1 - node.level] if node.level else []
            module = ".".join(filter(None, [*parents, node.module]))
            yield from (f"{module}.{alias.name}".lstrip(".") for alias in node.names)
        elif (
            isinstance(node, ast.Call)
            and node.args
            and ast.unparse(node.func).endswith(("import_module", "__import__"))
        ):
            # A name that is computed may be any in the package that it starts with.
            first = next((str(one.value) for one in ast.walk(node.args[0]) if isinstance(one, ast.Constant)), ".")
            name = package + first if first.startswith(".") else first
            yield name if isinstance(node.args[0], ast.Constant) else f"{name.rpartition('.')[0] or name}.*"


def _roots(name: str, beside: Path | None) -> list[Path]:
    """The folders that a top-level module of the user's own comes from."""
    if not name.isidentifier() or name in sys.stdlib_module_names or name in ("iskrylov", "__main__"):
        return []
    near = PathFinder.find_spec(name, [str(beside)]) if beside else None
    if beside and near and near.origin:
        return [beside]
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):
        spec = None
    if beside and near and not (spec and spec.origin):  # As in Python, a bare folder gives way to a real package.
        return [beside]
    places = spec and (spec.submodule_search_locations or [spec.origin or ""])
    return [path.parent for place in places or () if place and not is_installed(path := Path(place).resolve())]


@cache
def _installed_folders() -> set[Path]:
    folders = [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), *site.getsitepackages()]
    return {Path(folder).resolve() for folder in (*folders, site.getusersitepackages())}
