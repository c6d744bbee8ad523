import importlib
import pkgutil

import pytest

import iskrylov


@pytest.fixture(scope="session", autouse=True)
def whole_package():
    """Hypothesis draws constants from the modules loaded so far, so lazy imports would make test order matter."""
    for module in pkgutil.walk_packages(iskrylov.__path__, "iskrylov."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
