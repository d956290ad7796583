import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import pymc_cooccur as co

SHARED = Path(__file__).absolute().parents[2] / "shared"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data sets and field files, which the repository does not hold."""
    if not SHARED.is_dir():
        reason = "the real data sets are not in ../shared"
        if os.environ.get("PYMC_COOCCUR_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def chicago(shared):
    return co.datasets.fetch_chicago(data_home=shared / "data")
