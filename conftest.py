import os

import pytest

# Test processes run side by side, and BLAS threads that spin for the same cores can stall them all.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_runtest_setup(item: pytest.Item) -> None:
    if item.get_closest_marker("needs_data") and not os.environ.get("ISKRYLOV_DATA"):
        pytest.skip("set ISKRYLOV_DATA to the named matrices")
