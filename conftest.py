"""Hypothesis's profiles: `seeded` by default, `long` for a fresh random search, `mutants` to fail fast."""

import os

import pytest
from hypothesis import HealthCheck, Phase, settings

# Test processes run side by side, and BLAS threads that spin for the same cores can stall them all.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The parent is named, since Hypothesis starts from other settings where it detects a CI service.
common = settings(
    settings.get_profile("default"), deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("seeded", common, max_examples=100, derandomize=True)
settings.register_profile("long", common, max_examples=1000, derandomize=False, print_blob=True)
settings.register_profile("mutants", common, max_examples=100, derandomize=True, phases=[Phase.generate])


def pytest_configure(config: pytest.Config) -> None:
    settings.load_profile(config.getoption("--hypothesis-profile", None) or "seeded")


def pytest_runtest_setup(item: pytest.Item) -> None:
    if item.get_closest_marker("needs_data") and not os.environ.get("ISKRYLOV_DATA"):
        pytest.skip("set ISKRYLOV_DATA to the named matrices")
