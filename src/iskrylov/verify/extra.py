"""The libraries of the `testing` extra that only some of its tools need."""

import importlib
from typing import Any


def from_the_testing_extra(module: str, needed_by: str) -> Any:
    """Import it, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"{needed_by} needs {module}: pip install 'iskrylov[testing]'") from error
