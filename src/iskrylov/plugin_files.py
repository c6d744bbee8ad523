"""Plugins named as FILE.py:NAME.

The name carries the source of the file, and of the modules beside it that it imports. So it can be sent to a machine
that lacks the file, and editing the file during a study changes nothing in that study.
"""

import ast
import builtins
import hashlib
import re
import sys
import tempfile
import threading
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from iskrylov.errors import suggestion

_PATTERN = re.compile(r"(.+\.py)(?::([^:/\\]*))?", re.IGNORECASE)
_lock = threading.RLock()
_bundles: dict[tuple[Path, str], "_Bundle"] = {}


def names_a_file(name: Any) -> bool:
    """Whether this is text of the form FILE.py:NAME."""
    return isinstance(name, str) and _PATTERN.fullmatch(name.strip()) is not None


class FileName(str):
    """FILE.py:NAME as it was written."""

    path: Path
    attribute: str
    sources: dict[str, bytes]
    """By file name."""

    @classmethod
    def read(cls, text: str, folder: Path = Path()) -> "FileName":
        """Read the file, whose path starts at `folder`. Nothing is run yet."""
        if isinstance(text, cls):
            return text
        name = cls(text.strip())
        match = _PATTERN.fullmatch(name)
        assert match is not None
        file, name.attribute = match[1], (match[2] or "").strip()
        if not name.attribute:
            raise ValueError(f"{file}: say what to take from the file, as in {file}:NAME")
        name.path, name.sources = (folder / Path(file).expanduser()).resolve(), {}
        try:
            _gather(name.path, name.sources)
        except OSError as error:
            raise ValueError(f"cannot read {error.filename}: {error.strerror}") from error
        return name

    @property
    def digest(self) -> str:
        """A hash of the sources."""
        return hashlib.sha256(repr(sorted(self.sources.items())).encode()).hexdigest()

    def load(self) -> Any:
        """Run the file, once for each version of it. Any fault is a ValueError that gives its place."""
        with _lock:
            key = self.path, self.digest
            bundle = _bundles.get(key) or _Bundle(self.path.parent, self.sources)
            try:
                module = bundle.module(self.path.name)
            except (Exception, SystemExit) as error:
                raise ValueError(bundle.describe(error, self.path.name)) from error
            _bundles[key] = bundle
        if not hasattr(module, self.attribute):
            own = [name for name, value in vars(module).items() if getattr(value, "__module__", 0) == module.__name__]
            raise ValueError(f"{self.path.name} defines no {self.attribute!r}: {suggestion(self.attribute, own)}")
        return getattr(module, self.attribute)


def _gather(path: Path, sources: dict[str, bytes]) -> None:
    sources[path.name] = path.read_bytes()
    try:
        nodes = list(ast.walk(ast.parse(sources[path.name])))
    except (SyntaxError, ValueError):  # Running it will say where.
        return
    imported = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    imported += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    for name in imported:
        beside = path.with_name(f"{name}.py")
        if name not in sys.stdlib_module_names and beside.name not in sources and beside.is_file():
            _gather(beside, sources)


class _Bundle:
    """Modules that import each other by their plain names, which they do not take from anyone else."""

    def __init__(self, folder: Path, sources: dict[str, bytes]) -> None:
        self._sources = sources
        self._modules: dict[str, ModuleType] = {}
        # Tracebacks and numba's cache both need the code to be in a file.
        if not all((folder / file).is_file() and (folder / file).read_bytes() == sources[file] for file in sources):
            folder = Path(tempfile.mkdtemp(dir=_scratch().name))
            for file, source in sources.items():
                (folder / file).write_bytes(source)
        self._folder = folder

    def module(self, file: str) -> ModuleType:
        """The module of one of the files."""
        if file not in self._modules:
            path = self._folder / file
            module = self._modules[file] = ModuleType(f"_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:16]}")
            vars(module).update(__file__=str(path), __builtins__={**vars(builtins), "__import__": self._importer(file)})
            sys.modules[module.__name__] = module
            try:
                exec(compile(self._sources[file], path, "exec", dont_inherit=True), vars(module))
            except BaseException:
                del self._modules[file]
                raise
        return self._modules[file]

    def describe(self, error: BaseException, file: str) -> str:
        """The error, after the last place in these files that it passed through."""
        places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        message = str(error)
        if isinstance(error, SyntaxError):
            places, message = [*places, (error.filename or "", error.lineno)], error.msg
        own = [(Path(name).name, line) for name, line in places if Path(name).parent == self._folder and line]
        own = [place for place in own if place[0] in self._sources]
        where = "{}, line {}".format(*own[-1]) if own else file
        return f"{where}: {type(error).__name__}: {message}"

    def _importer(self, own_file: str) -> Any:
        def importer(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
            if not level and (file := f"{name}.py") in self._sources and file != own_file:
                return self.module(file)
            return builtins.__import__(name, globals, locals, fromlist, level)

        return importer


@cache
def _scratch() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="iskrylov-")
