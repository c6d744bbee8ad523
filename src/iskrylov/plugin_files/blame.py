"""Saying where in a plugin an exception came from."""

import traceback
from pathlib import Path

from iskrylov.plugin_files.sources import is_installed

_OUR_PACKAGE = Path(__file__).resolve().parent.parent
_OUR_DEPENDENCIES = {"numpy", "scipy", "numba", "llvmlite", "sklearn", "h5py", "pandas", "xarray", "typer", "click"}


def describe_exception(error: BaseException) -> str:
    """Its class and its message, with its place if it came through a plugin."""
    return f"{type(error).__name__}: {error}{place_in_plugin(error)}"


def place_in_plugin(error: BaseException) -> str:
    """Such as " (mine.py, line 7)", for the last line of a plugin that it passed through; or nothing.

    The user's own files come before installed ones, since a fault that a library reports is mostly its caller's.
    """
    frames = [(Path(frame.filename), frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    first_of_ours = next((k for k, (path, _) in enumerate(frames) if _is_ours(path)), len(frames))
    called_by_us = [(path, line) for path, line in frames[first_of_ours:] if not _is_ours(path)]

    own = [(path, line) for path, line in called_by_us if path.suffix == ".py" and not is_installed(path.resolve())]
    if own:
        path, line = own[-1]
    elif called_by_us and _may_be_installed_plugin(called_by_us[0][0]):
        path, line = called_by_us[0]
    else:
        return ""
    return f" ({path.name}, line {line})"


def _is_ours(path: Path) -> bool:
    return path.resolve().is_relative_to(_OUR_PACKAGE)


def _may_be_installed_plugin(path: Path) -> bool:
    is_third_party = {"site-packages", "dist-packages"}.intersection(path.parts)
    return bool(is_third_party) and _OUR_DEPENDENCIES.isdisjoint(path.parts)
