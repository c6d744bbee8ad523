"""Running a plugin's Python files from the sources that its name carries."""

import builtins
import hashlib
import sys
import tempfile
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from iskrylov.plugin_files.sources import Sources, absolute_name


def is_on_disk(sources: Sources, folder: Path) -> bool:
    """Whether the folder has just these versions of the files."""
    return all((folder / file).is_file() and (folder / file).read_bytes() == sources[file] for file in sources)


def folder_with(sources: Sources, original: Path) -> Path:
    """The original if it is unchanged, and otherwise a copy. Tracebacks, numba's cache and Octave all need files."""
    if is_on_disk(sources, original):
        return original
    folder = Path(tempfile.mkdtemp(dir=_scratch().name)).resolve()
    for file, source in sources.items():
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_bytes(source)
    return folder


class Bundle:
    """Modules and packages that import each other by their plain names, which they do not take from anyone else."""

    def __init__(self, folder: Path, sources: Sources, digest: str) -> None:
        self._folder = folder
        self._sources = sources
        self._digest = digest
        self._modules: dict[str, ModuleType] = {}

    def module(self, name: str, file: str | None = None) -> ModuleType:
        """By its dotted name, unless its file is given."""
        if name not in self._modules:
            parent, _, last = ("", "", name) if file else name.rpartition(".")
            package = self.module(parent) if parent else None
            if name not in self._modules:  # The package may have imported it.
                self._run(name, file or self._file(name))
            if package:
                setattr(package, last, self._modules[name])
        return self._modules[name]

    def describe(self, error: BaseException, file: str) -> str:
        """The error, after the last place in these files that it passed through."""
        places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        message = str(error)
        if isinstance(error, SyntaxError):
            places.append((error.filename or "", error.lineno))
            message = error.msg
        files = {str(self._folder / one): one for one in self._sources}
        own = [(files[name], line) for name, line in places if name in files and line]
        where = "{}, line {}".format(*own[-1]) if own else file
        return f"{where}: {type(error).__name__}: {message}"

    def _file(self, name: str) -> str:
        """A package with no __init__.py is given as its folder, and a name that is not ours as nothing."""
        stem = name.replace(".", "/")
        for file in (f"{stem}/__init__.py", f"{stem}.py"):
            if file in self._sources:
                return file
        is_folder = any(file.startswith(f"{stem}/") for file in self._sources)
        return f"{stem}/" if is_folder else ""

    def _run(self, name: str, file: str) -> None:
        path = self._folder / file
        module = self._modules[name] = ModuleType(f"_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:16]}")
        if file.endswith(("/", "/__init__.py")):
            package = name
        elif "/" in file:
            package = name.rpartition(".")[0]
        else:
            package = ""
        importer = self._importer(name, package)
        # The hash is for `kernel`, whose cache must not outlive a helper that it has compiled in.
        vars(module).update(__file__=str(path), __sources__=self._digest)
        vars(module)["__builtins__"] = {**vars(builtins), "__import__": importer}
        sys.modules[module.__name__] = module
        try:
            exec(compile(self._sources.get(file, b""), path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del self._modules[name]
            raise

    def _importer(self, own_name: str, package: str) -> Any:
        """The `__import__` of one module, which looks among these sources first."""

        def importer(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
            name = absolute_name(name, package, level)
            top = name.partition(".")[0]
            is_namesake = top == own_name and not package  # A file may be named after the library that it wraps.
            if not level and (is_namesake or not self._file(top)):
                return builtins.__import__(name, globals, locals, fromlist, level)
            if name and not self._file(name):
                raise ModuleNotFoundError(f"No module named {name!r}", name=name)

            module = self.module(name) if name else ModuleType(".")  # In the plugin's own file, one dot is its folder.
            if not fromlist:
                return self.module(top)
            members = getattr(module, "__all__", ()) if "*" in fromlist else fromlist
            for member in members:
                submodule = f"{name}.{member}".lstrip(".")
                if not hasattr(module, member) and self._file(submodule):
                    setattr(module, member, self.module(submodule))
            return module

        return importer


@cache
def _scratch() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="iskrylov-")
